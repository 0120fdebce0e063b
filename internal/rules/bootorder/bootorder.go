// Package bootorder decides a machine's boot order from EVE's three sources.
package bootorder

import "strings"

// Policy is a rule for ordering drives. The empty one is unspecified.
type Policy string

// The policies.
const (
	USBFirst Policy = "usb"
	NoUSB    Policy = "nousb"
)

// An Order is a policy or a list of drive names. The zero value is unspecified, and overrides nothing.
type Order struct {
	Policy Policy
	Drives []string
}

// IsZero reports whether no order was given.
func (o Order) IsZero() bool { return o.Policy == "" && o.Drives == nil }

// String is the inverse of Parse.
func (o Order) String() string { return string(o.Policy) + strings.Join(o.Drives, ",") }

// Parse reads a policy, or drive names with commas between them.
func Parse(text string) Order {
	if policy := Policy(text); policy == "" || policy == USBFirst || policy == NoUSB {
		return Order{Policy: policy}
	}
	return Order{Drives: strings.Split(text, ",")}
}

// Source is where an order comes from.
type Source string

// The sources, from the one that wins.
const (
	LPS        Source = "lps"
	Controller Source = "controller"
	Device     Source = "device"
	Firmware   Source = "firmware"
)

// Resolve returns the order that holds.
func Resolve(lps Policy, controller Order, device Policy) (Order, Source) {
	switch {
	case lps != "":
		return Order{Policy: lps}, LPS
	case !controller.IsZero():
		return controller, Controller
	case device != "":
		return Order{Policy: device}, Device
	}
	return Order{}, Firmware
}
