// Package lps speaks the boot-order endpoint of EVE's Local Profile Server, as a device and as a server.
package lps

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/bootproof/bootproof/internal/rules/bootorder"
)

// Path is the endpoint, and DefaultPort where devices look for it.
const (
	Path        = "/api/v1/appbootinfo"
	DefaultPort = "8888"
	maxMessage  = 1 << 20
)

// Format is an encoding of the messages, by its media type.
type Format string

// The formats. Real devices and servers speak only the first.
const (
	Protobuf Format = "application/x-proto-binary"
	JSON     Format = "application/json"
)

// The names and numbers here are those of org.lfedge.eve.profile.

// A Report is an AppBootInfoList.
type Report struct {
	Apps []AppInfo `json:"apps_boot_info"`
}

// An AppInfo is the order that a machine has.
type AppInfo struct {
	ID     string `json:"id,omitempty"`
	Name   string `json:"displayname,omitempty"`
	Order  Order  `json:"boot_order"`
	Source Source `json:"source"`
}

// A Config is an AppBootConfigList.
type Config struct {
	Token string      `json:"server_token"`
	Apps  []AppConfig `json:"app_configs"`
}

// An AppConfig is the order that a machine is to have.
type AppConfig struct {
	ID    string `json:"id,omitempty"`
	Name  string `json:"displayname,omitempty"`
	Order Order  `json:"usb_boot"`
}

// Either may have a value that is not known here.
type (
	// Order is a BootOrder.
	Order int
	// Source is a BootOrderSource.
	Source int
)

var (
	policies    = []bootorder.Policy{"", bootorder.USBFirst, bootorder.NoUSB}
	orderNames  = []string{"BOOT_ORDER_UNSPECIFIED", "BOOT_ORDER_USB", "BOOT_ORDER_NOUSB"}
	sources     = []bootorder.Source{bootorder.Firmware, bootorder.LPS, bootorder.Controller, bootorder.Device}
	sourceNames = []string{"BOOT_ORDER_SOURCE_UNSPECIFIED", "BOOT_ORDER_SOURCE_LPS", "BOOT_ORDER_SOURCE_CONTROLLER", "BOOT_ORDER_SOURCE_DEVICE_PROPERTY"}
)

// OrderOf returns the value for a policy.
func OrderOf(p bootorder.Policy) Order { return Order(slices.Index(policies, p)) }

func nameOf[T ~string](names []T, value int) string {
	if value < 0 || value >= len(names) {
		return strconv.Itoa(value)
	}
	return string(names[value])
}

func (a AppInfo) String() string {
	return fmt.Sprintf("%q (%q): order %q from %s", a.Name, a.ID, nameOf(policies, int(a.Order)), nameOf(sources, int(a.Source)))
}

// A message is a struct's fields by their numbers, from 1.
type message []field

type field struct {
	// name is that in the .proto file.
	name string
	text *string
	// number is the value of an enum, and values are the names of all that it has.
	number *int
	values []string
	// each returns the items of a repeated field, add a new one, and empty removes all.
	each  func() []message
	add   func() message
	empty func()
}

func repeated[T any](name string, items *[]T, fields func(*T) message) field {
	return field{
		name:  name,
		empty: func() { *items = nil },
		each: func() (all []message) {
			for i := range *items {
				all = append(all, fields(&(*items)[i]))
			}
			return all
		},
		add: func() message {
			*items = append(*items, *new(T))
			return fields(&(*items)[len(*items)-1])
		},
	}
}

func (r *Report) fields() message {
	return message{repeated("apps_boot_info", &r.Apps, (*AppInfo).fields)}
}

func (a *AppInfo) fields() message {
	return message{
		{name: "id", text: &a.ID},
		{name: "displayname", text: &a.Name},
		{name: "boot_order", number: (*int)(&a.Order), values: orderNames},
		{name: "source", number: (*int)(&a.Source), values: sourceNames},
	}
}

func (c *Config) fields() message {
	return message{
		{name: "server_token", text: &c.Token},
		repeated("app_configs", &c.Apps, (*AppConfig).fields),
	}
}

func (a *AppConfig) fields() message {
	return message{
		{name: "id", text: &a.ID},
		{name: "displayname", text: &a.Name},
		{name: "usb_boot", number: (*int)(&a.Order), values: orderNames},
	}
}

func (m message) marshal() (b []byte) {
	for i, f := range m {
		switch number := protowire.Number(i + 1); {
		case f.text != nil && *f.text != "":
			b = protowire.AppendString(protowire.AppendTag(b, number, protowire.BytesType), *f.text)
		case f.number != nil && *f.number != 0:
			b = protowire.AppendVarint(protowire.AppendTag(b, number, protowire.VarintType), uint64(*f.number))
		case f.each != nil:
			for _, item := range f.each() {
				b = protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), item.marshal())
			}
		}
	}
	return b
}

var errMalformed = errors.New("it is malformed")

// unmarshal passes over fields that it does not know, as protobuf does.
func (m message) unmarshal(b []byte) error {
	for len(b) > 0 {
		number, kind, size := protowire.ConsumeField(b)
		if size < 0 {
			return errMalformed
		}
		_, _, tagSize := protowire.ConsumeTag(b)
		var f field
		if int(number) <= len(m) {
			f = m[number-1]
		}
		varint, _ := protowire.ConsumeVarint(b[tagSize:])
		switch content, _ := protowire.ConsumeBytes(b[tagSize:size]); {
		case kind == protowire.VarintType && f.number != nil:
			*f.number = int(int32(varint))
		case kind != protowire.BytesType:
		case f.text != nil && !utf8.Valid(content), f.add != nil && f.add().unmarshal(content) != nil:
			return errMalformed
		case f.text != nil:
			*f.text = string(content)
		}
		b = b[size:]
	}
	return nil
}

type wireMessage interface{ fields() message }

func (f Format) marshal(m wireMessage) []byte {
	if f == JSON {
		data, _ := json.Marshal(m) // it has only strings
		return data
	}
	return m.fields().marshal()
}

// unmarshal does not quote what it cannot read, which may hold a token.
func (f Format) unmarshal(data []byte, m wireMessage) error {
	if f != JSON {
		return m.fields().unmarshal(data)
	}
	if !utf8.Valid(data) || !json.Valid(data) || m.fields().readJSON(data) != nil {
		return errMalformed
	}
	return nil
}
