package bootenv

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"text/template"

	"github.com/Masterminds/sprig/v3"
	"github.com/google/uuid"
)

// functions returns sprig's, as far as they give the same text each time. Chance comes from the seed.
func functions(seed string) template.FuncMap {
	all := sprig.TxtFuncMap()
	for _, name := range []string{"env", "expandenv", "ago", "now"} {
		delete(all, name) // a real server lacks them too
	}
	for _, name := range []string{
		"date", "dateInZone", "date_in_zone", "htmlDate", "htmlDateInZone", "toDate", "mustToDate", "getHostByName",
		"bcrypt", "htpasswd", "encryptAES", "genPrivateKey", "genCA", "genCAWithKey",
		"genSelfSignedCert", "genSelfSignedCertWithKey", "genSignedCert", "genSignedCertWithKey",
	} {
		all[name] = func(...Value) (string, error) {
			return "", errors.New("its result would differ between hosts or between runs; give the value in a param")
		}
	}

	source := rand.NewChaCha8(sha256.Sum256([]byte(seed)))
	chance := rand.New(source)
	pick := func(alphabet string) func(int) string {
		return func(n int) string {
			text := make([]byte, max(n, 0))
			for i := range text {
				text[i] = alphabet[chance.IntN(len(alphabet))]
			}
			return string(text)
		}
	}
	const letters, digits = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ", "0123456789"
	maps.Copy(all, template.FuncMap{
		"randAlpha": pick(letters), "randNumeric": pick(digits), "randAlphaNum": pick(letters + digits), "randAscii": pick(letters + digits + "!#%+-./:=@^_~"),
		"randBytes": func(n int) string { return base64.StdEncoding.EncodeToString([]byte(pick(letters + digits)(n))) },
		"randInt":   func(least, above int) int { return least + chance.IntN(above-least) },
		"uuidv4":    func() string { return uuid.Must(uuid.NewRandomFromReader(source)).String() },
		"shuffle": func(s string) string {
			runes := []rune(s)
			chance.Shuffle(len(runes), func(i, j int) { runes[i], runes[j] = runes[j], runes[i] })
			return string(runes)
		},
		"keys": func(dicts ...Params) (keys []string) {
			for _, d := range dicts {
				keys = append(keys, slices.Sorted(maps.Keys(d))...)
			}
			return keys
		},
		"values": func(d Params) (values []Value) {
			for _, key := range slices.Sorted(maps.Keys(d)) {
				values = append(values, d[key])
			}
			return values
		},
	})
	return all
}
