package secret

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// secretWords end the name of a setting that holds a secret.
const secretWords = `password|passwd|passphrase|secret|token|psk|private|(?:api|access|auth|private|secret|activation)[-_]?key`

var (
	secretSetting = regexp.MustCompile(`(?i)(?:` + secretWords + `)$`)
	assignment    = regexp.MustCompile(`(?i)([\w.-]*(?:` + secretWords + `))["']?[ \t]*[:=][ \t]*(?:"([^"\n]+)"|'([^'\n]+)'|([^\s"';,]+))`)
	// In each of these, the first group is the secret.
	secretShapes = []*regexp.Regexp{
		regexp.MustCompile(`(?s)(-----BEGIN [A-Z0-9 ]*PRIVATE KEY(?: BLOCK)?-----.*?-----END [A-Z0-9 ]*-----)`),
		regexp.MustCompile(`(\$(?:[1567y]|2[abxy]?|gy)\$[./\w$=,]{20,})`),                // a hash of crypt's
		regexp.MustCompile(`\w://[^\s:/@]+:([^\s/@]+)@`),                                 // in a URL
		regexp.MustCompile(`[\w.-]:([^\s"'|]+)["']?[ \t]*\|[ \t]*(?:sudo )?\S*chpasswd`), // echo user:password | chpasswd
		regexp.MustCompile(`chpasswd[ \t]*<<<[ \t]*["']?[\w.-]+:([^\s"']+)`),
	}

	// notSettings end like the name of a secret: a command, and the tags of sudoers.
	notSettings = []string{"chpasswd", "NOPASSWD", "PASSWD"}
	// notSecrets are what such a setting may be in place of one, in lower case.
	notSecrets = []string{"", "true", "false", "yes", "no", "null", "~", "random", "r", "!", "*"}
)

func isSecretSetting(name, value string) bool {
	return secretSetting.MatchString(name) && !slices.Contains(notSettings, name) && !slices.Contains(notSecrets, strings.ToLower(value))
}

// InText returns the secrets in a script or a configuration file, which are numbered after a name.
func InText(name, text string) []Secret { return numbered(name, valuesInText(text)) }

func numbered(name string, values []string) (secrets []Secret) {
	seen := map[string]bool{}
	for _, value := range values {
		if !seen[value] {
			seen[value] = true
			secrets = append(secrets, New(fmt.Sprint(name, ".", len(secrets)+1), value))
		}
	}
	return secrets
}

func valuesInText(text string) (values []string) {
	for _, shape := range secretShapes {
		for _, match := range shape.FindAllStringSubmatch(text, -1) {
			values = append(values, match[1])
		}
	}
	for _, match := range assignment.FindAllStringSubmatch(text, -1) {
		name, quoted, bare := match[1], match[2]+match[3], match[4]
		// A bare word may also be a variable, a path or the start of a structure.
		if isSecretSetting(name, quoted+bare) && strings.IndexAny(bare, "$/{[|>") != 0 {
			values = append(values, quoted+bare)
		}
	}
	return values
}

// InDocument returns the secrets in one of cloud-init's files. One that cannot be searched with confidence is itself a secret.
func InDocument(name, text string) []Secret {
	if strings.HasPrefix(text, "#!") {
		return InText(name, text)
	}
	whole := New(name, text)
	whole.Opaque = true

	var document yaml.Node
	err := yaml.Unmarshal([]byte(text), &document)
	if err != nil || strings.Contains(strings.ToLower(text), "content-type: multipart/") {
		return append(InText(name, text), whole)
	}
	secrets := numbered(name, valuesInYAML("", &document))
	if slices.ContainsFunc(secrets, func(s Secret) bool { return !s.IsWrittenIn(text) }) {
		return append(secrets, whole)
	}
	return secrets
}

// IsWrittenIn reports whether a text has the secret in a form that would be found there.
func (s Secret) IsWrittenIn(text string) bool {
	return NewWithholder([]Secret{s}).Withhold(text) != text
}

// valuesInYAML searches the value of a key. It follows an alias only to a scalar, so it visits each node once.
func valuesInYAML(key string, node *yaml.Node) []string {
	values := valuesInText(node.HeadComment + "\n" + node.LineComment + "\n" + node.FootComment)
	switch node.Kind {
	case yaml.AliasNode:
		if isSecretSetting(key, node.Alias.Value) {
			values = append(values, node.Alias.Value)
		}
	case yaml.ScalarNode:
		values = append(values, valuesInScalar(key, node.Value)...)
	case yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			name := pair[0].Value
			if key == "chpasswd" && name == "list" {
				name = key
			}
			values = append(values, valuesInYAML("", pair[0])...)
			values = append(values, valuesInYAML(name, pair[1])...)
		}
	default:
		for _, item := range node.Content {
			values = append(values, valuesInYAML(key, item)...)
		}
	}
	return values
}

func valuesInScalar(key, value string) (values []string) {
	switch {
	case isSecretSetting(key, value):
		return []string{value}
	case key == "chpasswd":
		for line := range strings.Lines(value) {
			if _, password, _ := strings.Cut(strings.TrimSpace(line), ":"); isSecretSetting("password", password) {
				values = append(values, password)
			}
		}
		return values
	case key == "content" && hidesSecret(value):
		return []string{value}
	}
	return valuesInText(value)
}

// hidesSecret reports whether a file's content is in base64, and has a secret or cannot be searched for one.
func hidesSecret(content string) bool {
	const shortest = 16 // many a word is good base64
	decoded, err := base64.StdEncoding.DecodeString(content)
	return err == nil && len(content) >= shortest && (!utf8.Valid(decoded) || valuesInText(string(decoded)) != nil)
}

// publicCredential matches the names of those credentials that systemd defines, and that hold settings.
var publicCredential = regexp.MustCompile(`^(?:ssh\.authorized_keys|ssh\.ephemeral-authorized_keys|ssh\.listen|passwd\.shell\.|` +
	`(?:firstboot|login|network|vconsole|system|systemd|agetty|getty|journal|udev|vmm)\.|(?:tmpfiles|sysusers|sysctl|fstab)\.extra$)`)

var secretCredential = regexp.MustCompile(`(?i)^passwd\.\w+-password\.|` + secretWords + `|key$|pin$`)

// InCredential returns the secrets in one of systemd's credentials, which are named after a name.
// It is one itself, unless systemd defines it as a setting, or it is short and its own name suggests none.
func InCredential(name, credential, value string) []Secret {
	secrets := InText(name, value)
	isSetting := publicCredential.MatchString(credential) && !strings.Contains(credential, "wireguard")
	if isSetting || len(value) < longEnough && !secretCredential.MatchString(credential) {
		return secrets
	}
	return append([]Secret{New(name, value)}, secrets...)
}
