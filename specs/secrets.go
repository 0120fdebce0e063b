package specs

import (
	"regexp"

	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

var secretName = regexp.MustCompile(`(?i)token|secret|passw|credential|private|(api|access)[-_]?key`)

// Secrets returns the machine's tokens, and those of its params whose names suggest one. Some may be empty.
func (m *Machine) Secrets() (secrets []string) {
	if d := m.Device; d != nil {
		if secrets = append(secrets, d.Token); d.LPS != nil {
			secrets = append(secrets, d.LPS.Token)
		}
	}
	if n := m.Netboot; n != nil && n.provisioner != nil {
		secrets = append(secrets, n.provisioner.server.Token)
		for _, params := range []bootenv.Params{n.provisioner.server.Params, n.identity.Params} {
			for name, value := range params {
				if text, ok := value.(string); ok && secretName.MatchString(name) {
					secrets = append(secrets, text)
				}
			}
		}
	}
	return secrets
}

// Secrets returns the values of those variables whose names suggest a secret.
func (g *Guest) Secrets() (secrets []string) {
	for name, value := range g.Env {
		if secretName.MatchString(name) {
			secrets = append(secrets, value)
		}
	}
	return secrets
}
