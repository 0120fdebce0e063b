package lps

import (
	"bytes"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"
)

// This file has protobuf's JSON mapping. Messages are written with the names of the .proto file, which every parser must take.

// unknownValue stands for a name that an enum does not have here. It spoils only its own entry.
const unknownValue = -1

// MarshalJSON implements json.Marshaler.
func (o Order) MarshalJSON() ([]byte, error) { return marshalEnum(orderNames, int(o)) }

// MarshalText implements encoding.TextMarshaler.
func (o Order) MarshalText() ([]byte, error) { return []byte(nameOf(orderNames, int(o))), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (o *Order) UnmarshalJSON(data []byte) error {
	return field{number: (*int)(o), values: orderNames}.readJSON(data)
}

// MarshalJSON implements json.Marshaler.
func (s Source) MarshalJSON() ([]byte, error) { return marshalEnum(sourceNames, int(s)) }

// marshalEnum writes a value's name, or its number if it has none.
func marshalEnum(names []string, value int) ([]byte, error) {
	if value < 0 || value >= len(names) {
		return json.Marshal(value)
	}
	return json.Marshal(names[value])
}

// readJSON reads an object, which must be valid JSON. It passes over unknown fields, and of a field that comes twice the last counts.
func (m message) readJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	if start, _ := decoder.Token(); start != json.Delim('{') {
		return errMalformed
	}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return err
		}
		key, _ := token.(string)
		i := slices.IndexFunc(m, func(f field) bool { return f.hasName(key) })
		if i < 0 {
			continue
		}
		if err := m[i].readJSON(value); err != nil {
			return err
		}
	}
	return nil
}

// hasName takes the name of the .proto file and that in lowerCamelCase, each in any case.
func (f field) hasName(key string) bool {
	return strings.EqualFold(key, f.name) || strings.EqualFold(key, strings.ReplaceAll(f.name, "_", ""))
}

// readJSON sets a field. null gives it its default.
func (f field) readJSON(data []byte) error {
	switch {
	case f.text != nil:
		*f.text = ""
		return json.Unmarshal(data, f.text)
	case f.number != nil:
		return f.readEnum(data)
	}
	var items []json.RawMessage
	if err := json.Unmarshal(data, &items); err != nil {
		return err
	}
	f.empty()
	for _, item := range items {
		if err := f.add().readJSON(item); err != nil {
			return err
		}
	}
	return nil
}

// readEnum takes a name, or a whole number of 32 bits in any notation, with or without quotes.
func (f field) readEnum(data []byte) error {
	if string(data) == "null" {
		*f.number = 0
		return nil
	}
	var number json.Number
	if json.Unmarshal(data, &number) == nil {
		value, err := strconv.ParseFloat(number.String(), 64)
		if err != nil || value != math.Trunc(value) || value < math.MinInt32 || value > math.MaxInt32 {
			return errMalformed
		}
		*f.number = int(value)
		return nil
	}
	var name string
	if err := json.Unmarshal(data, &name); err != nil {
		return err
	}
	*f.number = unknownValue
	if i := slices.Index(f.values, name); i >= 0 {
		*f.number = i
	}
	return nil
}
