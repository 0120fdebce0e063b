package specs

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/google/uuid"
	"github.com/zclconf/go-cty/cty"
	"github.com/zclconf/go-cty/cty/convert"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/duration"
	"github.com/bootproof/bootproof/internal/rules/bounds"
	"github.com/bootproof/bootproof/internal/suggest"
)

func asValue(v cty.Value) (cty.Value, error) { return v, nil }

func as(v cty.Value, t cty.Type) (cty.Value, error) {
	if err := checkOperand(v); err != nil && t == cty.Number {
		return v, err
	}
	converted, err := convert.Convert(v, t)
	if err != nil || v.IsNull() {
		return v, fmt.Errorf("want a %s, not %s", t.FriendlyName(), describe(v))
	}
	return converted, nil
}

func describe(v cty.Value) string {
	switch address := addressOf(v); {
	case v.IsNull():
		return "null"
	case address != "":
		return address
	case v.Type() == cty.String:
		return strconv.Quote(textOf(v))
	case v.Type().IsTupleType():
		return "a list"
	case v.Type().IsObjectType():
		return "a map"
	}
	return "a " + v.Type().FriendlyName()
}

func asString(v cty.Value) (string, error) {
	s, err := asMarkedString(v)
	if strings.Contains(s, rootHashMark) {
		return "", errors.New("a root hash is known only once its partition is built, so it can go only into an entry's options, or a UKI's")
	}
	return s, err
}

func asMarkedString(v cty.Value) (string, error) {
	v, err := as(v, cty.String)
	if err != nil {
		return "", err
	}
	return textOf(v), nil
}

func asBool(v cty.Value) (bool, error) {
	if word := strings.ToLower(strings.TrimSpace(knownText(v))); word == "true" || word == "false" {
		return word == "true", nil
	}
	v, err := as(v, cty.Bool)
	return err == nil && v.True(), err
}

// parsed makes a converter from a parser of strings.
func parsed[T any](parse func(string) (T, error)) converter[T] {
	return func(v cty.Value) (result T, err error) {
		s, err := asString(v)
		if err != nil {
			return result, err
		}
		return parse(s)
	}
}

// asLine is for text that goes into a file of one setting to a line.
var asLine = parsed(checkLine)

func checkLine(s string) (string, error) {
	if strings.ContainsFunc(s, unicode.IsControl) {
		return "", fmt.Errorf("%q must be one line with no control characters", s)
	}
	return s, nil
}

func between(least, most int64) converter[int] {
	return func(v cty.Value) (int, error) {
		v, err := as(v, cty.Number)
		if err != nil {
			return 0, err
		}
		n, accuracy := v.AsBigFloat().Int64()
		if accuracy != big.Exact || n < least || n > most {
			return 0, fmt.Errorf("want a whole number from %d to %d", least, most)
		}
		return int(n), nil
	}
}

// within is between for a range that scripts have too.
func within(r bounds.Range) converter[int] { return between(int64(r.Min), int64(r.Max)) }

// number reads an optional number that scripts have too.
func (b *body) number(name string, r bounds.Range) int { return get(b, name, within(r), r.Default) }

// oneOf converts one of some words, in any case and by any of its usual names.
func oneOf[T ~string](choices ...T) converter[T] {
	return parsed(func(s string) (T, error) {
		if slices.Contains(choices, T(s)) {
			return T(s), nil
		}
		var names []string
		var meant []T
		for _, choice := range choices {
			names = append(names, string(choice))
			if meaningOf(string(choice)) == meaningOf(s) {
				meant = append(meant, choice)
			}
		}
		if len(meant) == 1 {
			return meant[0], nil
		}
		return "", fmt.Errorf("%q is not known%s", s, suggest.Hint(s, names))
	})
}

var (
	wordSeparators = strings.NewReplacer("-", "", "_", "", " ", "")
	// synonyms are the names that other tools have for one thing, in lower case and without separators.
	synonyms = [][]string{
		{"amd64", "x8664", "x64"},
		{"arm64", "aarch64", "aa64"},
		{"fat", "vfat"},
		{"mbr", "dos", "msdos"},
		{"gzip", "gz"},
		{"zstd", "zst", "zstandard"},
		{"iso", "iso9660"},
		{"grub", "grub2"},
		{"systemdboot", "sdboot"},
		{"virtio", "virtioblk"},
		{"sata", "ahci"},
	}
)

// meaningOf returns the same for all spellings of a word.
func meaningOf(word string) string {
	word = wordSeparators.Replace(strings.ToLower(strings.TrimSpace(word)))
	for _, names := range synonyms {
		if slices.Contains(names, word) {
			return names[0]
		}
	}
	return word
}

// sizeFrom also catches a forgotten unit. Where least is zero, as for an offset, any number of bytes may be meant.
func sizeFrom(least int64) converter[int64] {
	return parsed(func(s string) (int64, error) {
		n, err := bytesize.Parse(s)
		switch {
		case err != nil:
			return 0, err
		case n < least:
			return n, fmt.Errorf(`%s is less than the least, %s; sizes are written like "512MiB"`, bytesize.Format(n), bytesize.Format(least))
		case least > 0 && n < bytesize.MiB && !strings.ContainsFunc(s, unicode.IsLetter):
			return n, doubt{fmt.Errorf(`%d has no unit, so it is in bytes; write "%[1]dMiB", or "%[1]dB" if that is meant`, n)}
		}
		return n, nil
	})
}

var asSize = sizeFrom(4 * bytesize.KiB)

func durationFrom(least time.Duration) converter[time.Duration] {
	return parsed(func(s string) (time.Duration, error) {
		d, err := duration.Parse(s)
		if err == nil && d < least {
			return 0, fmt.Errorf("%s is less than the least, %s", d, least)
		}
		return d, err
	})
}

var asTimeout = durationFrom(bounds.ShortestWait)

var asUUID = parsed(parseUUID)

func parseUUID(s string) (uuid.UUID, error) {
	id, err := uuid.Parse(strings.TrimSpace(s))
	if err != nil || id == uuid.Nil {
		return id, fmt.Errorf("%q is not a UUID", s)
	}
	return id, nil
}

// shortID is an id of 32 bits as blkid, fdisk and mkfs.fat write it: ABCD-1234, 1234abcd or 0x1234abcd.
var shortID = regexp.MustCompile(`^(?i)(?:0x([0-9a-f]{1,8})|([0-9a-f]{4})-?([0-9a-f]{4}))$`)

// asShortID converts the id of a FAT volume or an MBR, which is the first 32 bits of a UUID. The rest is that of derived.
func asShortID(derived uuid.UUID) converter[uuid.UUID] {
	return parsed(func(s string) (uuid.UUID, error) {
		parts := shortID.FindStringSubmatch(strings.TrimSpace(s))
		if parts == nil {
			id, err := parseUUID(s)
			if err != nil {
				return id, fmt.Errorf("%w, nor 8 hex digits like ABCD-1234", err)
			}
			return id, nil
		}
		bits, err := strconv.ParseUint(strings.Join(parts[1:], ""), 16, 32)
		if err != nil || bits == 0 {
			return uuid.Nil, fmt.Errorf("%q stands for no id", s)
		}
		id := derived
		binary.BigEndian.PutUint32(id[:], uint32(bits))
		return id, nil
	})
}

var asEpoch = parsed(parseEpoch)

// timeLayouts are those of RFC 3339 as date prints it, and a day, which starts at midnight in UTC.
var timeLayouts = []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", "2006-01-02 15:04:05 -0700", time.DateOnly}

func parseEpoch(s string) (time.Time, error) {
	t, ok := parseTime(strings.ToUpper(strings.TrimSpace(s)))
	if !ok || t.Unix() < 0 || t.Unix() > math.MaxUint32 {
		return t, fmt.Errorf(`%q is not a time from 1970 to 2105, in seconds or like "2024-01-31T12:00:00Z"`, s)
	}
	return t.Truncate(time.Second), nil
}

func parseTime(s string) (time.Time, bool) {
	if seconds, err := strconv.ParseInt(strings.TrimPrefix(s, "@"), 10, 64); err == nil {
		return time.Unix(seconds, 0), true
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, s); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

func asSectorSize(v cty.Value) (int, error) {
	n, err := between(512, 4096)(v)
	if err != nil || n != 512 && n != 4096 {
		return 0, errors.New("want 512 or 4096")
	}
	return n, nil
}

func mapOf[T any](convert converter[T]) converter[map[string]T] {
	return func(v cty.Value) (all map[string]T, err error) {
		if t := v.Type(); !t.IsObjectType() && !t.IsMapType() {
			return nil, fmt.Errorf("want a map in { }, not %s", describe(v))
		}
		all = map[string]T{}
		for key, value := range v.Elements() {
			if all[textOf(key)], err = convert(value); err != nil {
				return nil, fmt.Errorf("%s: %w", textOf(key), err)
			}
		}
		return all, nil
	}
}
