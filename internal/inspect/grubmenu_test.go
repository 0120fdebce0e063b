package inspect

import (
	"strings"
	"testing"
)

func TestDefaultThatNeedsAPassword(t *testing.T) {
	const locked = "set superusers=root\npassword root secret\n"
	esp := files{fallback: grubProgram(t, "-p", "/EFI/BOOT"), grubStub: stubText}
	root := grubRoot(t)
	open := strings.Replace(menuText, "--id", "--unrestricted --id", 1)
	const snippet = "linux /boot/linux\ninitrd /boot/initrd\noptions root=LABEL=system\ngrub_users $grub_users\n"
	root = changed(root, files{"/boot/grub/x86_64-efi/blscfg.mod": "x", "/boot/loader/entries/a.conf": snippet})

	for script, wantWarning := range map[string]bool{
		menuText:          false,
		locked + menuText: true,
		menuText + locked: true,
		locked + open:     false,
		locked + open + "menuentry Other { halt }":                      false,
		locked + strings.Replace(menuText, "--id", "--users a --id", 1): true,
		locked + "timeout=0\nsubmenu More {\n" + open + "}":             true,
		locked + "timeout=0\nblscfg":                                    false,
		locked + "timeout=0\ngrub_users=root\nblscfg":                   true,
	} {
		_, got := faults(t, diskOf(t, esp, testPart{content: ext4Of(t, "system", changed(root, files{grubScript: script}))}), Options{})
		isWarning := len(got) == 1 && strings.HasPrefix(got[0], "warning needs-password")
		if isWarning != wantWarning || !wantWarning && got != nil {
			t.Errorf("%s\ngot %q", script, got)
		}
	}
}

func TestForcedMenuWaits(t *testing.T) {
	_, got := faults(t, sound(t, files{"/loader/loader.conf": "timeout menu-force\n"}), Options{})
	if len(got) != 1 || !strings.HasPrefix(got[0], "warning no-timeout") {
		t.Errorf("got %q", got)
	}
}
