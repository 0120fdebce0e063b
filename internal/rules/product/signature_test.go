package product_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/bootproof/bootproof/internal/rules/product"
)

// No one has the private half of this key, so nothing may pass.
func FuzzSignature(f *testing.F) {
	const size = 256
	key := &product.UpdateKey{ID: "ours", Modulus: bytes.Repeat([]byte{0xC5}, size), Exponent: 65537}
	f.Add(key.SignatureText(make([]byte, size)))
	f.Add([]byte(`{"format_version": 1, "key_id": "other"}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		err := key.Verify([]byte("{}"), text)
		if !errors.Is(err, product.ErrUnsigned) && !errors.Is(err, product.ErrWrongKey) && !errors.Is(err, product.ErrBadSignature) {
			t.Errorf("got %v", err)
		}
	})
}
