package apt

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/packet"
)

// OpenPGP's packet tags.
const (
	tagSignature    = 2
	tagSecretKey    = 5
	tagPublicKey    = 6
	tagSecretSubkey = 7
	tagTrust        = 12
)

const armorStart = "-----BEGIN PGP "

// A Keyring is a set of OpenPGP public keys. The zero value is empty.
type Keyring struct{ keys []publicKey }

// A publicKey is a primary key with its subkeys, and the packets that it was read from.
type publicKey struct {
	entity  *openpgp.Entity
	packets []byte
}

// Add reads the keys of a file, armoured or binary. It passes over keys of a kind that is not supported, unless all are.
func (k *Keyring) Add(file []byte) error {
	packets, err := readPackets(file)
	if err != nil {
		return errors.New("it is not an OpenPGP keyring; write one with gpg --export")
	}
	var keys [][]byte
	for _, p := range packets {
		switch {
		case p.tag == tagSecretKey || p.tag == tagSecretSubkey:
			return errors.New("it holds a secret key; write the public one with gpg --export")
		case p.tag == tagPublicKey:
			keys = append(keys, p.data)
		case p.tag != tagTrust && keys != nil:
			keys[len(keys)-1] = append(keys[len(keys)-1], p.data...)
		}
	}
	before := len(k.keys)
	problem := errors.New("it holds no public key; write one with gpg --export")
	for _, data := range keys {
		entity, err := openpgp.ReadEntity(packet.NewReader(bytes.NewReader(data)))
		if err != nil {
			problem = fmt.Errorf("it holds no usable key: %w", err)
			continue
		}
		k.keys = append(k.keys, publicKey{entity, data})
	}
	if len(k.keys) == before {
		return problem
	}
	return nil
}

// Keep removes all keys but those that have one of the fingerprints, themselves or in a subkey.
func (k *Keyring) Keep(fingerprints []string) {
	isWanted := func(key *packet.PublicKey) bool {
		return slices.Contains(fingerprints, fmt.Sprintf("%X", key.Fingerprint))
	}
	k.keys = slices.DeleteFunc(k.keys, func(key publicKey) bool {
		hasSubkey := slices.ContainsFunc(key.entity.Subkeys, func(sub openpgp.Subkey) bool { return isWanted(sub.PublicKey) })
		return !isWanted(key.entity.PrimaryKey) && !hasSubkey
	})
}

// Bytes returns the keyring in the binary form.
func (k *Keyring) Bytes() []byte {
	var all []byte
	for _, key := range k.keys {
		if !bytes.Contains(all, key.packets) {
			all = append(all, key.packets...)
		}
	}
	return all
}

// A rawPacket is an OpenPGP packet, with its header.
type rawPacket struct {
	tag  uint8
	data []byte
}

// readPackets splits binary data, or any number of armoured blocks, into packets.
func readPackets(file []byte) ([]rawPacket, error) {
	const packetBit = 0x80 // set in the first byte of a packet
	text := bytes.TrimPrefix(file, []byte("\ufeff"))
	if len(text) > 0 && text[0]&packetBit == 0 {
		var err error
		file, err = dearmor(string(text))
		if err != nil {
			return nil, err
		}
	}
	var packets []rawPacket
	reader := packet.NewOpaqueReader(bytes.NewReader(file))
	for {
		p, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return packets, nil
		}
		if err != nil {
			return nil, err
		}
		var data bytes.Buffer
		if err := p.Serialize(&data); err != nil {
			return nil, err
		}
		packets = append(packets, rawPacket{p.Tag, data.Bytes()})
	}
}

func dearmor(text string) ([]byte, error) {
	blocks := strings.Split(text, armorStart)[1:]
	if len(blocks) == 0 {
		return nil, errors.New("it has no OpenPGP data")
	}
	var data bytes.Buffer
	for _, rest := range blocks {
		block, err := armor.Decode(strings.NewReader(armorStart + rest))
		if err != nil {
			return nil, err
		}
		if _, err := data.ReadFrom(block.Body); err != nil {
			return nil, err
		}
	}
	return data.Bytes(), nil
}
