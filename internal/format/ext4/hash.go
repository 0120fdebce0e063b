package ext4

import "math/bits"

// endOfDirectory is the hash that readdir keeps for itself.
const endOfDirectory = 0xFFFFFFFE

// halfMD4 is the three rounds of MD4, over eight words instead of sixteen.
var halfMD4 = [...]struct {
	mix      func(x, y, z uint32) uint32
	constant uint32
	order    [8]int
	shifts   [4]int
}{
	{func(x, y, z uint32) uint32 { return x&y | ^x&z }, 0, [8]int{0, 1, 2, 3, 4, 5, 6, 7}, [4]int{3, 7, 11, 19}},
	{func(x, y, z uint32) uint32 { return x&y | x&z | y&z }, 0x5A827999, [8]int{1, 3, 5, 7, 0, 2, 4, 6}, [4]int{3, 5, 9, 13}},
	{func(x, y, z uint32) uint32 { return x ^ y ^ z }, 0x6ED9EBA1, [8]int{3, 7, 2, 6, 1, 5, 0, 4}, [4]int{3, 9, 11, 15}},
}

// hashName is DX_HASH_HALF_MD4_UNSIGNED.
func hashName(name string, state [4]uint32) uint32 {
	for rest := name; rest != ""; rest = rest[min(32, len(rest)):] {
		// Each word starts as the remaining length, repeated, and has its bytes shifted in.
		var words [8]uint32
		for i := range words {
			words[i] = uint32(len(rest)) * 0x01010101
		}
		for i := range min(32, len(rest)) {
			words[i/4] = words[i/4]<<8 | uint32(rest[i])
		}
		a, b, c, d := state[0], state[1], state[2], state[3]
		for _, round := range halfMD4 {
			for i, word := range round.order {
				a = bits.RotateLeft32(a+round.mix(b, c, d)+words[word]+round.constant, round.shifts[i%4])
				a, b, c, d = d, a, b, c
			}
		}
		state = [4]uint32{state[0] + a, state[1] + b, state[2] + c, state[3] + d}
	}
	return min(state[1]&^1, endOfDirectory-2)
}
