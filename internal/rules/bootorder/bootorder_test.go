package bootorder

import (
	"fmt"
	"strings"
	"testing"
)

func TestAllCombinationsOfTheSources(t *testing.T) {
	// Rows go through the LPS and then the controller, and columns through the device: each unset, usb, nousb.
	want := strings.Fields(`
		/firmware        usb/device       nousb/device
		usb/controller   usb/controller   usb/controller
		nousb/controller nousb/controller nousb/controller
		usb/lps          usb/lps          usb/lps
		usb/lps          usb/lps          usb/lps
		usb/lps          usb/lps          usb/lps
		nousb/lps        nousb/lps        nousb/lps
		nousb/lps        nousb/lps        nousb/lps
		nousb/lps        nousb/lps        nousb/lps`)
	values := []Policy{"", USBFirst, NoUSB}
	for i := range 27 {
		lps, controller, device := values[i/9], values[i/3%3], values[i%3]
		if order, source := Resolve(lps, Order{Policy: controller}, device); fmt.Sprint(order, "/", source) != want[i] {
			t.Errorf("%q, %q and %q give %s from %s, want %s", lps, controller, device, order, source, want[i])
		}
	}
}
