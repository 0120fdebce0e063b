package specs

import "github.com/hashicorp/hcl/v2/hclwrite"

// Format returns the file at path in the canonical layout, as UTF-8 with LF line endings.
// If it has syntax errors, the error is an [Errors].
func Format(path string) ([]byte, error) {
	var r reporter
	_, text := r.parseText(path, r.read(path))
	if err := r.err(); err != nil {
		return nil, err
	}
	return hclwrite.Format(text), nil
}
