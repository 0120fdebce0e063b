package specs

import "github.com/hashicorp/hcl/v2/hclwrite"

// Format returns the file at path in the canonical layout, as UTF-8 with LF line endings.
// If it has syntax errors, the error is an [Errors].
func Format(path string) ([]byte, error) {
	var r reporter
	r.parse(path, path)
	if err := r.err(); err != nil {
		return nil, err
	}
	return hclwrite.Format(r.sources[path]), nil
}
