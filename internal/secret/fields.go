package secret

import (
	"reflect"
	"slices"
)

// MaskFields applies a mask to each field of the type string in a struct, and in all that it points to or lists.
// So a field that is added to a report later cannot be forgotten. Fields with one of the given names stay as they are.
// A list is replaced by a copy, as others may share it.
func MaskFields[T any](report *T, mask func(string) string, except ...string) {
	maskValue(reflect.ValueOf(report), mask, except)
}

func maskValue(v reflect.Value, mask func(string) string, except []string) {
	switch {
	case v.Type() == reflect.TypeFor[string]():
		v.SetString(mask(v.String()))
	case v.Kind() == reflect.Pointer && !v.IsNil():
		maskValue(v.Elem(), mask, except)
	case v.Kind() == reflect.Slice && v.Len() > 0 && v.Type() != reflect.TypeFor[[]byte]():
		v.Set(reflect.AppendSlice(reflect.Zero(v.Type()), v))
		for i := range v.Len() {
			maskValue(v.Index(i), mask, except)
		}
	case v.Kind() == reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && !slices.Contains(except, field.Name) {
				maskValue(value, mask, except)
			}
		}
	}
}
