package pe

import (
	"fmt"
	"slices"
	"strings"
)

// SBATSection has a line for each component of a program, by which shim can revoke old generations of it.
const SBATSection = ".sbat"

// sbatHeader must be the first line, and gives the version of the format.
const sbatHeader = "sbat,1,SBAT Version,sbat,1,https://github.com/rhboot/shim/blob/main/SBAT.md"

// sbatLines returns the components' lines, without header, padding or byte order mark.
func sbatLines(text string) []string {
	lines := strings.FieldsFunc(strings.TrimPrefix(text, "\uFEFF"), func(r rune) bool { return r == '\n' || r == '\r' || r == 0 })
	return slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, "sbat,") })
}

// CheckSBAT reports a line for which shim would refuse the whole program.
func CheckSBAT(text string) error {
	const columns = 6
	for _, line := range sbatLines(text) {
		fields := strings.Split(line, ",")
		if len(fields) < columns || slices.Contains(fields[:columns], "") {
			return fmt.Errorf("%.80q is not COMPONENT,GENERATION,VENDOR,PACKAGE,VERSION,URL", line)
		}
	}
	return nil
}

// MergeSBAT returns a section with the lines of several under one header, each line once.
func MergeSBAT(texts ...string) string {
	merged := []string{sbatHeader}
	seen := map[string]bool{}
	for _, text := range texts {
		for _, line := range sbatLines(text) {
			if !seen[line] {
				seen[line] = true
				merged = append(merged, line)
			}
		}
	}
	return strings.Join(merged, "\n") + "\n\x00"
}
