package host

// Tesseract returns the program that reads text in a picture.
func (h Host) Tesseract() (string, error) {
	if path, ok := h.Program("tesseract"); ok {
		return path, nil
	}
	names := packages{"tesseract-ocr", "tesseract", "tesseract tesseract-data-eng"}
	return "", h.lacks("tesseract, which a test that waits for text on the screen needs", names)
}
