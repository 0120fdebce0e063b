package specs

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/zclconf/go-cty/cty"
	"go.yaml.in/yaml/v3"

	"github.com/bootproof/bootproof/internal/format/smbios"
)

// CloudInit is what cloud-init finds on a NoCloud drive. Any of the files may be empty.
type CloudInit struct{ UserData, MetaData, NetworkConfig, VendorData string }

// decodeProvisioning reads what a machine gives its system beside the drives. No error quotes a value, as any may be a secret.
func (m *Machine) decodeProvisioning(b *body) {
	m.Credentials, _ = lookup(b, "credentials", asCredentials)
	m.SMBIOS = list(b, "smbios", parsed(checkSMBIOSItem))
	if err := m.checkSMBIOS(); err != nil {
		b.failBlock("credentials and smbios: %v", err)
	}
	b.readOptional("cloud_init", func(b *body) {
		m.CloudInit = &CloudInit{
			UserData:      get(b, "user_data", parsed(checkUserData), ""),
			MetaData:      get(b, "meta_data", parsed(checkYAMLMap), ""),
			NetworkConfig: get(b, "network_config", parsed(checkYAMLMap), ""),
			VendorData:    get(b, "vendor_data", parsed(checkUserData), ""),
		}
	})
}

// credentialName matches printable ASCII without a slash, a colon or an equals sign.
var credentialName = regexp.MustCompile(`^[ -.0-9;<>-~]{1,255}$`)

func asCredentials(v cty.Value) (map[string]string, error) {
	if t := v.Type(); !t.IsObjectType() && !t.IsMapType() {
		return nil, errors.New(`want a map like { "firstboot.locale" = "C.UTF-8" }`)
	}
	credentials, err := mapOf(asString)(v)
	for _, name := range slices.Sorted(maps.Keys(credentials)) {
		if !credentialName.MatchString(name) || name == "." || name == ".." {
			return nil, fmt.Errorf("%q is not a credential's name, which is up to 255 characters of ASCII without / : or =", name)
		}
	}
	return credentials, err
}

func checkSMBIOSItem(item string) (string, error) {
	var settings smbios.Settings
	if err := settings.Add(item); err != nil {
		return "", err
	}
	_, err := settings.Structures()
	return item, err
}

// checkSMBIOS reports whether the credentials and the strings fit together.
func (m *Machine) checkSMBIOS() error {
	var settings smbios.Settings
	if err := settings.AddAll(m.SMBIOS, m.Credentials); err != nil {
		return err
	}
	_, err := settings.Structures()
	return err
}

var errNotText = errors.New("it is not text; give the file without its compression")

// checkUserData doubts what cloud-init would pass over with no more than a line in its log.
func checkUserData(text string) (string, error) {
	start := strings.ToLower(strings.TrimSpace(text))
	switch {
	case !utf8.ValidString(text):
		return "", errNotText
	case strings.HasPrefix(start, "#cloud-config") && !strings.HasPrefix(start, "#cloud-config-"):
		return checkYAMLMap(text)
	case start == "" || strings.HasPrefix(start, "#") || strings.Contains(start, "mime-version:"):
		return text, nil
	}
	return text, doubt{errors.New(`cloud-init ignores it unless it starts with a line like "#cloud-config" or "#!/bin/sh"; ` +
		`for a file's content, use file()`)}
}

var yamlLine = regexp.MustCompile(`line \d+`)

// checkYAMLMap only doubts, as cloud-init's reader of YAML is another.
func checkYAMLMap(text string) (string, error) {
	if !utf8.ValidString(text) {
		return "", errNotText
	}
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		problem := "it is not good YAML"
		if line := yamlLine.FindString(err.Error()); line != "" {
			problem += ", near its " + line
		}
		return text, doubt{errors.New(problem)}
	}
	if len(document.Content) > 0 && document.Content[0].Kind != yaml.MappingNode && document.Content[0].Tag != "!!null" {
		return text, doubt{errors.New("want a map in YAML; for a file's content, use file()")}
	}
	return text, nil
}
