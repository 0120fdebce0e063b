package efivar

import (
	"crypto/x509"
	"slices"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/partition"
)

var (
	certX509 = uuid.MustParse("a5c059a1-94e4-4aa7-87b5-ab155c2bf072")
	// owner marks the entries that bootproof enrols.
	owner = uuid.MustParse("b007900f-5ec0-4b07-8e11-0123456789ab")
	// secureBootEnable is the switch in OVMF's setup menu.
	secureBootEnable = ID{uuid.MustParse("f0a30bc7-af08-4556-99c4-001009c93a44"), "SecureBootEnable"}
)

const signatureListHeader = 28

// Enrol adds a certificate to KEK, db or dbx. As PK it replaces the last one, and turns Secure Boot on.
func (s *Store) Enrol(name string, c *x509.Certificate) {
	v := Variable{ID: ID{VendorOf(name), name}, Attributes: Usual | TimeAuthenticated}
	if name == "PK" {
		s.Set(Variable{ID: secureBootEnable, Attributes: NonVolatile | BootService, Data: []byte{1}})
	} else {
		v.Data, _ = s.Get(v.ID)
	}
	size := uint32(16 + len(c.Raw))
	header := le.AppendUint32(le.AppendUint32(le.AppendUint32(guidBytes(certX509), signatureListHeader+size), 0), size)
	v.Data = slices.Concat(v.Data, header, guidBytes(owner), c.Raw)
	s.Set(v)
}

// SecureBoot reports whether the firmware checks signatures, and returns the certificates of db.
func (s *Store) SecureBoot() (on bool, trusted []*x509.Certificate) {
	_, on = s.Get(ID{Global, "PK"})
	if enable, ok := s.Get(secureBootEnable); ok && enable[0] == 0 {
		on = false
	}
	db, _ := s.Get(ID{Security, "db"})
	for list := decode.Buf(db); list.U32(16) >= signatureListHeader; list = list.From(int(list.U32(16))) {
		if partition.GUID(list) != certX509 || list.U32(24) == 0 {
			continue
		}
		for entry := range slices.Chunk(list.Cut(0, int(list.U32(16))).From(signatureListHeader+int(list.U32(20))), int(list.U32(24))) {
			if c, err := x509.ParseCertificate(entry.From(16)); err == nil {
				trusted = append(trusted, c)
			}
		}
	}
	return on, trusted
}
