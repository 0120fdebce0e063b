package operand

import (
	"errors"
	"path/filepath"
	"strconv"
	"strings"
)

var errTolerance = errors.New(`want the share of the pixels that may differ, like "0.5%" or 0.005, and less than all of them`)

// Picture refuses the name of a reference picture that an update should not write.
func Picture(name string) error {
	if !strings.EqualFold(filepath.Ext(name), ".png") {
		return errors.New(`want the path of a PNG file, like "menu.png"`)
	}
	return nil
}

// Tolerance reads a share of a picture's pixels, as a percentage or a fraction.
func Tolerance(text string) (float64, error) {
	number, isPercentage := strings.CutSuffix(text, "%")
	share, err := strconv.ParseFloat(number, 64)
	if err != nil {
		return 0, errTolerance
	}
	if isPercentage {
		share /= 100
	}
	return share, CheckTolerance(share)
}

// CheckTolerance refuses a share with which any screen would match, or none.
func CheckTolerance(share float64) error {
	if share >= 0 && share < 1 {
		return nil
	}
	return errTolerance
}
