package diagnose

// A Screen is the evidence of a step that has looked at one. The pictures are PNG files.
type Screen struct {
	// Text is nil unless the screen was read.
	Text  *string
	Shown []byte
	// Expected and Difference are nil unless a picture was awaited.
	Expected, Difference []byte
	// RegionOutside is set if the screen was never large enough for the region.
	RegionOutside bool
}
