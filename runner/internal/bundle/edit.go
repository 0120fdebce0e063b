package bundle

import (
	"encoding/json"

	"github.com/bootproof/bootproof/internal/tree"
)

// EditStrings returns a JSON document with an edit made to each of its strings, but not to the names of its fields.
func EditStrings(document []byte, edit func(string) string) []byte {
	return stringOrLabel.ReplaceAllFunc(document, func(quoted []byte) []byte {
		var text string
		if json.Unmarshal(quoted, &text) != nil {
			return quoted
		}
		edited, _ := json.Marshal(edit(text)) // a string cannot fail
		return edited
	})
}

// EditFiles returns a tree with an edit made to the text of each small file, or nil if that changes none.
// A file that cannot be read stays as it is.
func EditFiles(t *tree.Tree, edit func(string) string, largest int64) (*tree.Tree, error) {
	edited, changed := tree.New(), false
	for name, n := range t.All() {
		if name == "/" {
			continue
		}
		copied := &tree.Node{Kind: n.Kind, Perm: n.Perm, Target: n.Target, Content: n.Content}
		if n.Kind == tree.File && n.Content.Size() <= largest {
			data, err := tree.ReadAll(n.Content)
			if text := edit(string(data)); err == nil && text != string(data) {
				copied.Content, changed = tree.Bytes(text), true
			}
		}
		if err := edited.Put(name, copied); err != nil {
			return nil, err
		}
	}
	if !changed {
		return nil, nil
	}
	return edited, nil
}
