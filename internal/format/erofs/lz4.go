package erofs

import "math/bits"

// The rules of LZ4's block format.
const (
	minMatch     = 4
	maxDistance  = 1<<16 - 1
	distanceSize = 2
	// A length from tokenLimit on goes on in bytes of its own, up to one that is not byteLimit.
	tokenLimit = 0xF
	byteLimit  = 0xFF
	// endLiterals follow the last match. The format wants five, and that match to start twelve bytes before the end.
	endLiterals = 8
)

const (
	hashBits = 13
	// shortCopy is how many literals are copied at once, whether or not there are as many.
	shortCopy = 16
)

// An lz4Encoder fills a block with as much input as fits. The library can only take a given input to an unknown size.
type lz4Encoder struct {
	// seen has the latest position of the bytes with each hash.
	seen [1 << hashBits]int32
	out  [blockSize + shortCopy]byte
}

// hash is that of the low five bytes.
func hash(bytes uint64) uint64 {
	const multiplier = 0x9E3779B97F4A7C15
	return bytes << 24 * multiplier >> (64 - hashBits)
}

// extraBytes returns how many bytes a length takes beside its token.
func extraBytes(length int) int {
	if length < tokenLimit {
		return 0
	}
	return (length-tokenLimit)/byteLimit + 1
}

// longestLength is the inverse of extraBytes.
func longestLength(extra int) int { return tokenLimit - 1 + extra*byteLimit }

// fill compresses src from start on into at most a block, and returns where it stopped. The block lasts until the next call.
func (e *lz4Encoder) fill(src []byte, start int) (block []byte, end int) {
	const missesPerStep = 64 // the search speeds up where it finds nothing
	const room = blockSize - 1 - endLiterals
	matchLimit := len(src) - endLiterals
	used, anchor := 0, start
	for {
		// Each sequence is a token, the literals from the anchor on, and a match.
		at, earlier := anchor, 0
		searchLimit := min(matchLimit-minMatch, anchor+room-used)
		for misses := missesPerStep; at < searchLimit; misses++ {
			next := le.Uint64(src[at:])
			slot := &e.seen[hash(next)]
			earlier, *slot = int(*slot), int32(at)
			if earlier >= start && uint(at-earlier-1) < maxDistance && le.Uint32(src[earlier:]) == uint32(next) {
				break
			}
			at += int(uint(misses) / missesPerStep)
		}
		if at >= searchLimit {
			break
		}
		matchEnd := at + minMatch + commonPrefix(src[at+minMatch:matchLimit], src[earlier+minMatch:])
		for at > anchor && earlier > start && src[at-1] == src[earlier-1] {
			at--
			earlier--
		}

		literals := at - anchor
		spare := room - used - (1 + extraBytes(literals) + literals + distanceSize)
		if spare < 0 {
			break
		}
		length := min(matchEnd-at-minMatch, longestLength(spare))
		if literals < tokenLimit && anchor+shortCopy <= len(src) {
			e.out[used] = byte(literals<<4 | min(length, tokenLimit))
			*(*[shortCopy]byte)(e.out[used+1:]) = [shortCopy]byte(src[anchor:])
			used += 1 + literals
		} else {
			used = e.putLiterals(used, src[anchor:at], length)
		}
		le.PutUint16(e.out[used:], uint16(at-earlier))
		used = e.putLength(used+distanceSize, length)

		anchor = at + minMatch + length
		e.seen[hash(le.Uint64(src[anchor-2:]))] = int32(anchor - 2)
	}
	literals := blockSize - used - 1
	literals = min(literals-extraBytes(literals), len(src)-anchor)
	used = e.putLiterals(used, src[anchor:anchor+literals], 0)
	return e.out[:used], anchor + literals
}

// putLiterals writes a token and its literals at an offset, and returns the next.
func (e *lz4Encoder) putLiterals(at int, literals []byte, matchLength int) int {
	e.out[at] = byte(min(len(literals), tokenLimit)<<4 | min(matchLength, tokenLimit))
	at = e.putLength(at+1, len(literals))
	return at + copy(e.out[at:], literals)
}

// putLength writes what a token could not hold of a length.
func (e *lz4Encoder) putLength(at, length int) int {
	for length -= tokenLimit; length >= 0; length -= byteLimit {
		e.out[at] = byte(min(length, byteLimit))
		at++
	}
	return at
}

// commonPrefix returns how many bytes a shares with b, which is no shorter.
func commonPrefix(a, b []byte) (n int) {
	const word = 8
	for ; n+word <= len(a); n += word {
		if difference := le.Uint64(a[n:]) ^ le.Uint64(b[n:]); difference != 0 {
			return n + bits.TrailingZeros64(difference)/8
		}
	}
	for n < len(a) && a[n] == b[n] {
		n++
	}
	return n
}
