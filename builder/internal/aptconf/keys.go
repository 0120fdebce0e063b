package aptconf

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/builder/internal/apt"
)

// archiveKeyrings are where the packages debian-archive-keyring and ubuntu-keyring put their keys, on any distribution.
var archiveKeyrings = []string{"usr/share/keyrings/debian-archive-keyring.gpg", "usr/share/keyrings/ubuntu-archive-keyring.gpg"}

// Keyring returns the keys that may sign a source: those that its Signed-By gives, or else all that the host trusts.
func (c *Config) Keyring(s Source) (*apt.Keyring, error) {
	keyring := &apt.Keyring{}
	if strings.Contains(s.signedBy, "-----BEGIN") {
		if err := keyring.Add(inlineKey(s.signedBy)); err != nil {
			return nil, fmt.Errorf("the key in the host's %s: %w", s.file, err)
		}
		return keyring, nil
	}
	var files, fingerprints []string
	for word := range strings.FieldsSeq(strings.ReplaceAll(s.signedBy, ",", " ")) {
		if filepath.IsAbs(word) {
			files = append(files, word)
		} else {
			fingerprints = append(fingerprints, strings.ToUpper(strings.TrimSuffix(word, "!")))
		}
	}
	for _, file := range files {
		if err := addFile(keyring, file); err != nil {
			return nil, fmt.Errorf("the keyring that the host's apt sources name: %w", err)
		}
	}
	if files == nil {
		for _, file := range c.trustedFiles() {
			_ = addFile(keyring, file) // apt too goes on without a file that it cannot use
		}
	}
	if fingerprints != nil {
		keyring.Keep(fingerprints)
	}
	return keyring, nil
}

func (c *Config) trustedFiles() []string {
	files := slices.Concat([]string{c.path("dir::etc::trusted")}, parts(c.path("dir::etc::trustedparts"), ".gpg", ".asc"))
	for _, name := range archiveKeyrings {
		files = append(files, filepath.Join(c.path("dir"), name))
	}
	return files
}

func addFile(keyring *apt.Keyring, path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := keyring.Add(data); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// inlineKey unfolds a key that is the value of a field, in which a dot stands for an empty line.
func inlineKey(value string) []byte {
	var key []byte
	for line := range strings.Lines(value) {
		line = strings.TrimSpace(line)
		if line != "." {
			key = append(key, line...)
		}
		key = append(key, '\n')
	}
	return key
}
