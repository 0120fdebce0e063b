package replay

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/secret"
	"github.com/bootproof/bootproof/internal/tagged"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/runner/internal/bundle"
)

// withheld is what a document says of the passwords and keys for which it has placeholders.
type withheld struct {
	Names []string `json:"names"`
	// Folders are the bundle's files that have placeholders too.
	Folders []string `json:"folders,omitempty"`
}

// editValue edits the strings of a device or a step in place.
func editValue(stored tagged.Value, edit func(string) string) {
	for kind, fields := range stored {
		stored[kind] = bundle.EditStrings(fields, edit)
	}
}

// withholdIn returns a folder with placeholders in its files. It returns any other file as it is, and a folder that has no secret too.
func (b *packing) withholdIn(f *vm.File) (*vm.File, error) {
	folder := f.Folder()
	if folder == nil || len(b.Lab.Passwords.All()) == 0 {
		return f, nil
	}
	edited, err := bundle.EditFiles(folder.Tree, b.withholder.Withhold, bundle.LargestSearched)
	if edited == nil {
		return f, err
	}
	return vm.FolderOf("withheld", vm.Folder{Tree: edited, Origin: folder.Origin}), nil
}

var secretName = regexp.MustCompile(`^[\w.-]{1,400}$`)

// readWithheld reads as much of the document as can be without its secrets. It is for a bundle that may have none.
func (b *Bundle) readWithheld() error {
	const most = 1000
	var doc struct {
		Result  json.RawMessage `json:"result"`
		Secrets withheld        `json:"secrets"`
	}
	if b.test.Version == 1 {
		return nil
	}
	if err := json.Unmarshal(b.test.JSON, &doc); err != nil {
		return err
	}
	names := doc.Secrets.Names
	if len(names) > most || slices.ContainsFunc(names, func(name string) bool { return !secretName.MatchString(name) }) {
		return errors.New("the names of its secrets are damaged")
	}
	b.Result, b.withheld, b.restorer = doc.Result, doc.Secrets, secret.NewRestorer(nil)
	return nil
}

// NeededSecrets returns the names of those that have yet to be given.
func (b *Bundle) NeededSecrets() []string { return slices.Clone(b.withheld.Names) }

// GiveSecrets takes the value of each secret that is needed.
func (b *Bundle) GiveSecrets(values map[string]string) error {
	for name, value := range values {
		if !slices.Contains(b.withheld.Names, name) {
			return fmt.Errorf("it needs no secret %q", name)
		}
		if secret.New(name, value).Value == "" {
			return fmt.Errorf("the secret %s is empty", name)
		}
	}
	missing := slices.DeleteFunc(b.NeededSecrets(), func(name string) bool { return values[name] != "" })
	if err := lackOf(missing); err != nil || len(values) == 0 {
		return err
	}
	b.withheld.Names, b.restorer = nil, secret.NewRestorer(values)
	return nil
}

// lackOf returns the error for some secrets that have not been given, or nil if there are none.
func lackOf(names []string) error {
	if len(names) == 0 {
		return nil
	}
	return fmt.Errorf("it needs these secrets, which were kept out of it: %s", strings.Join(names, ", "))
}

// restoreIn undoes withholdIn.
func (b *Bundle) restoreIn(f *vm.File) (*vm.File, error) {
	if !slices.Contains(b.withheld.Folders, f.Name) {
		return f, nil
	}
	files, err := f.Tree()
	if err != nil {
		return nil, err
	}
	// Placeholders may have made a file larger than any that is searched.
	restored, err := bundle.EditFiles(files, b.restorer.Restore, limits.Text)
	if restored == nil {
		return f, err
	}
	return vm.FolderOf("restored", vm.Folder{Tree: restored}), b.restorer.Err()
}
