package check

import (
	"encoding/json"
	"reflect"
	"slices"
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/specs"
)

// fill gives v a value that is not zero, and so each of its parts.
func fill(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0))
	case reflect.Array:
		fill(v.Index(0))
	case reflect.Struct:
		for _, field := range v.Fields() {
			fill(field)
		}
	case reflect.String:
		v.SetString("x")
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Uint8:
		v.SetUint(1)
	default:
		v.SetInt(1)
	}
}

// wantStored fails the test unless a list has something in it, and comes back from its JSON as it was.
func wantStored[L ~[]E, E any](t *testing.T, field string, list L) {
	t.Helper()
	data, err := json.Marshal(list)
	fixtures.Check(t, err)
	var read L
	fixtures.Check(t, json.Unmarshal(data, &read))
	if len(list) == 0 || !reflect.DeepEqual(read, list) {
		t.Errorf("%s gives the checks %s, which read back as %+v", field, data, read)
	}
}

// A field that no line of the tables takes would be parsed, and then assert nothing.
func TestEveryAssertionOfASpecBecomesACheckThatABundleHolds(t *testing.T) {
	areSteps := []string{
		"Pos", "BootOrder", "Plugs", "LPS", "DeviceOrder", "ResetNVRAM", "BootEnv", "Timeout", "CutPower", "Sweep", "Aftermath", "Actions",
		"On", "Continues", "Exec", "Stdin",
	}
	each := func(block any, check func(field string)) {
		v := reflect.ValueOf(block).Elem()
		for field, value := range v.Fields() {
			if !slices.Contains(areSteps, field.Name) {
				v.SetZero()
				fill(value)
				check(field.Name)
			}
		}
	}
	var boot specs.Boot
	each(&boot, func(field string) { wantStored(t, field, OfBoot(&boot)) })
	var run specs.Run
	each(&run, func(field string) { wantStored(t, field, OfRun(&run)) })
	var after specs.Aftermath
	each(&after, func(field string) { wantStored(t, field, OfAftermath(after)) })
}
