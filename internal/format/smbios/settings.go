package smbios

import (
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/bootproof/bootproof/internal/bytesize"
)

// Settings are what a user has set. The JSON is part of a bundle's format.
type Settings struct {
	OEM    []string                   `json:"oem,omitempty"`
	Fields map[Type]map[string]string `json:"fields,omitempty"`
}

var typedItem = regexp.MustCompile(`(?s)^type=(\d+),(.*)$`)

// AddAll adds items as [Settings.Add] does, and then credentials in the order of their names.
func (s *Settings) AddAll(items []string, credentials map[string]string) error {
	for _, item := range items {
		if err := s.Add(item); err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(credentials)) {
		s.AddCredential(name, credentials[name])
	}
	return nil
}

// Add takes an OEM string, or fields as QEMU's -smbios does: "type=1,serial=A1". An error quotes no value.
func (s *Settings) Add(item string) error {
	if !utf8.ValidString(item) {
		return errors.New("it is not text")
	}
	parts := typedItem.FindStringSubmatch(item)
	if parts == nil {
		s.OEM = append(s.OEM, item)
		return nil
	}
	number, err := strconv.ParseUint(parts[1], 10, 8)
	if err != nil {
		return errors.New("its type is not a number up to 255")
	}
	for _, option := range splitOptions(parts[2]) {
		name, value, found := strings.Cut(option, "=")
		if !found {
			return errors.New("want NAME=VALUE after each comma; a comma in a value is written twice")
		}
		if err := s.set(Type(number), name, value); err != nil {
			return err
		}
	}
	return nil
}

func (s *Settings) set(t Type, name, value string) error {
	if t == OEMStrings {
		if name != "value" {
			return errors.New(`type 11 has only the field "value"`)
		}
		s.OEM = append(s.OEM, value)
		return nil
	}
	if s.Fields == nil {
		s.Fields = map[Type]map[string]string{}
	}
	if s.Fields[t] == nil {
		s.Fields[t] = map[string]string{}
	}
	s.Fields[t][name] = value
	return nil
}

// splitOptions cuts text at its commas. Two stand for one that is part of a value.
func splitOptions(text string) []string {
	options := []string{""}
	for i, piece := range strings.Split(text, ",,") {
		parts := strings.Split(piece, ",")
		if i > 0 {
			parts[0] = "," + parts[0]
		}
		options[len(options)-1] += parts[0]
		options = append(options, parts[1:]...)
	}
	return options
}

// The starts of the OEM strings that systemd takes for credentials.
const (
	textCredential   = "io.systemd.credential:"
	binaryCredential = "io.systemd.credential.binary:"
)

// AddCredential adds one of systemd's credentials, which may hold any bytes.
func (s *Settings) AddCredential(name, value string) {
	if utf8.ValidString(value) && !strings.Contains(value, "\x00") {
		s.OEM = append(s.OEM, textCredential+name+"="+value)
	} else {
		s.OEM = append(s.OEM, binaryCredential+name+"="+base64.StdEncoding.EncodeToString([]byte(value)))
	}
}

// A Credential is an OEM string that systemd reads.
type Credential struct {
	Name, Value string
	// Encoded is the value as the string has it, if that is in base64.
	Encoded string
}

// ParseCredential returns the credential that an OEM string is, if it is one.
func ParseCredential(text string) (c Credential, ok bool) {
	if rest, isText := strings.CutPrefix(text, textCredential); isText {
		c.Name, c.Value, ok = strings.Cut(rest, "=")
	} else if rest, isBinary := strings.CutPrefix(text, binaryCredential); isBinary {
		c.Name, c.Encoded, ok = strings.Cut(rest, "=")
		decoded, _ := base64.StdEncoding.DecodeString(c.Encoded) // as far as it goes
		c.Value = string(decoded)
	}
	return c, ok
}

// Structures returns those that the settings make.
func (s *Settings) Structures() (structures [][]byte, err error) {
	for _, t := range slices.Sorted(maps.Keys(s.Fields)) {
		structure, err := Structure(t, s.Fields[t])
		if err != nil {
			return nil, err
		}
		structures = append(structures, structure)
	}
	if len(s.OEM) > 0 {
		structure, err := OEM(s.OEM)
		if err != nil {
			return nil, err
		}
		structures = append(structures, structure)
	}
	if size := int64(len(slices.Concat(structures...))); size > MaxSize {
		return nil, fmt.Errorf("the strings take %s, and SMBIOS holds %s; put large files on a drive",
			bytesize.Format(size), bytesize.Format(MaxSize))
	}
	return structures, nil
}
