package step

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/google/renameio/v2"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/userfile"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/internal/vm/ocr"
	"github.com/bootproof/bootproof/internal/vm/screen"
	"github.com/bootproof/bootproof/runner/internal/lab"
)

// This file has the reference picture of a [Screen].

// placeholder is what QEMU draws on a screen that the guest has not set up.
const placeholder = "Guest has not initialized the display (yet)."

const pngSignature = "\x89PNG"

func pictureName(path string) string {
	if path == "" {
		return ""
	}
	return filepath.Base(path)
}

// updates returns nil unless the step may write its picture.
func (s *Screen) updates(m *lab.Machine) *lab.Updates {
	if s.Keep {
		return nil
	}
	return m.Lab().Updates
}

// loadPicture reads the host's file. Under an update, it need not be there yet.
func (s *Screen) loadPicture(m *lab.Machine) error {
	if s.Path == "" {
		return nil
	}
	file, err := userfile.ReadAll(s.Path, limits.InMemory)
	switch {
	case errors.Is(err, fs.ErrNotExist) && s.updates(m) != nil:
		return nil
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("there is no picture %s; bootproof test --update writes it", s.Path)
	case err != nil:
		return err
	}
	s.Picture = vm.FileOf("picture.png", tree.Bytes(file))
	return nil
}

// A pictureWatch compares the screen with a reference. Under an update, a screen that differs and is at rest replaces that.
type pictureWatch struct {
	step *Screen
	// reference is nil if there is none yet.
	reference *screen.Reference
	// file is the PNG of the picture that counts.
	file []byte

	// updates is nil unless the picture may be replaced.
	updates   *lab.Updates
	stillness screen.Stillness
	replaces  bool
}

func (s *Screen) newPictureWatch(m *lab.Machine) (*pictureWatch, error) {
	p := &pictureWatch{step: s, updates: s.updates(m)}
	if s.Picture == nil && p.updates == nil {
		return nil, fmt.Errorf("the picture %s had not been written when the test failed", s.Image)
	}
	if s.Picture == nil {
		return p, nil
	}
	content, err := s.Picture.Content()
	if err != nil {
		return nil, err
	}
	if content.Size() > limits.InMemory {
		return nil, fmt.Errorf("the picture %s is too large", s.Image)
	}
	file, err := tree.ReadAll(content)
	if err != nil {
		return nil, err
	}
	// An update may replace a picture that no longer fits its region, but no other kind of file.
	if err := p.use(file); err != nil && (p.updates == nil || !bytes.HasPrefix(file, []byte(pngSignature))) {
		return nil, err
	}
	if r := p.reference; r != nil && r.Detail() > 0 && r.Detail() <= s.Tolerance {
		m.Warn(fmt.Sprintf("only %.3g%% of %s is not background, so with a tolerance of %.3g%% an empty screen matches it; "+
			"give it less, or a smaller region", 100*r.Detail(), s.Image, 100*s.Tolerance))
	}
	return p, nil
}

// use makes a file the reference.
func (p *pictureWatch) use(file []byte) (err error) {
	p.file = file
	if p.reference, err = screen.ReadReference(file, p.step.Region.Rectangle()); err != nil {
		return fmt.Errorf("the picture %s: %w", p.step.Image, err)
	}
	return nil
}

// look returns what keeps a picture of the region from being accepted, or "" if nothing does.
func (p *pictureWatch) look(part *image.RGBA) (obstacle string, _ error) {
	if err := p.takeSettled(); err != nil {
		return "", err
	}
	if p.reference != nil {
		err := p.reference.Compare(part, p.step.Tolerance)
		switch {
		case err == nil && p.updates != nil:
			return p.claim(p.file), nil
		case err == nil:
			return "", nil
		case p.updates == nil:
			return err.Error(), nil
		}
	}

	isAtRest := p.stillness.Add(part, time.Now())
	switch {
	case !isAtRest:
		return "the screen does not come to rest, so no picture was taken; give a region that leaves out what moves", nil
	case screen.IsBlank(part) || ocr.ReadKnown(part).String() == placeholder:
		return "the screen is blank there, so no picture was taken", nil
	}
	file := screen.EncodePNG(part)
	obstacle = p.claim(file)
	p.file, p.replaces = file, obstacle == ""
	return obstacle, nil
}

// takeSettled ends the update of a picture that another step has settled. One step may not overwrite what another needs.
func (p *pictureWatch) takeSettled() error {
	if p.updates == nil {
		return nil
	}
	file := p.updates.Settled(p.step.Path)
	if file == nil {
		return nil
	}
	p.updates, p.step.Picture = nil, vm.FileOf("picture.png", tree.Bytes(file))
	return p.use(file)
}

func (p *pictureWatch) claim(file []byte) (obstacle string) {
	if !p.updates.Claim(p.step.Path, file) {
		return "another step has just written the picture"
	}
	return ""
}

// conclude comes once the screen has been accepted. It writes the picture if that is new, and has the result say so.
func (p *pictureWatch) conclude(m *lab.Machine) error {
	if !p.replaces {
		return nil
	}
	path := p.step.Path
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := renameio.WriteFile(path, p.file, 0o666, renameio.WithTempDir(filepath.Dir(path))); err != nil {
		return err
	}
	p.step.Picture = vm.FileOf("picture.png", tree.Bytes(p.file))
	if warn := m.Lab().Updates.Warn; warn != nil {
		warn(fmt.Sprintf("wrote %s from the screen, and did not check it; look at the picture before you commit it", p.step.Path))
	}
	report := m.GuestReport()
	report.Updated = append(report.Updated, p.step.Path)
	return nil
}
