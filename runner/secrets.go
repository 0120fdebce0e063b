package runner

import "github.com/bootproof/bootproof/internal/secret"

// maskSecrets masks the passwords and keys of the job's machines in a result. Names and paths must stay of use, and so are left.
func (j *Job) maskSecrets(result *Result) {
	mask := j.lab.Passwords.Mask()
	if mask.IsZero() {
		return
	}
	secret.MaskFields(result, mask.Message, "Name", "Machine", "File", "Log", "MachineLogs", "Bundle", "Screenshots", "Updated", "Files")
}

// NeededSecrets returns the names of the passwords and keys that were kept out of the bundle, such as "vm.password".
// It cannot be replayed until [Bundle.GiveSecrets] has given them.
func (b *Bundle) NeededSecrets() []string { return b.unpacked.NeededSecrets() }

// GiveSecrets takes the values of all that [Bundle.NeededSecrets] names. The bundle cannot tell whether they are the right ones.
func (b *Bundle) GiveSecrets(values map[string]string) error { return b.unpacked.GiveSecrets(values) }
