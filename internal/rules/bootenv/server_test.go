package bootenv_test

import (
	"testing"

	"github.com/bootproof/bootproof/fixtures"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
)

func TestNamesThatDigitalRebarDocuments(t *testing.T) {
	r := request()
	r.Server.Hostname = "drp.example"
	r.Env.OS.IsoURL = "http://m/x86.iso"
	r.Env.OS.SupportedArchitectures["AArch64"] = bootenv.ArchInfo{IsoFile: "arm.iso", IsoURL: "http://m/arm.iso"}
	for text, want := range map[string]string{
		`{{.SecureProvisionerURL}}`:     "https://10.1.0.1:8090",
		`{{.ProvisionerHostURL}}`:       "http://drp.example:8091",
		`{{.SecureProvisionerHostURL}}`: "https://drp.example:8090",
		`{{.ApiHostURL}}`:               "https://drp.example:8092",
		`{{with .Info}}{{.Address}} {{.ApiPort}} {{.HaEnabled}}{{end}}`: "10.1.0.1 8092 false",
		`{{.Env.OS.IsoUrl}} {{.Env.OS.IsoURL}}`:                         "http://m/x86.iso http://m/x86.iso",
		`{{range .Env.OS.SupportedArchitectures}}{{.IsoUrl}}{{end}}`:    "http://m/arm.iso",
		`{{(toJson .Env.OS | fromJson).IsoUrl}}`:                        "http://m/x86.iso",
		`{{.Env.IsoFor "arm64"}} {{.Env.IsoUrlFor "arm64"}}`:            "arm.iso http://m/arm.iso",
		`{{if or .Task .Stage .CurrentJob .Machine.Context}}job{{end}}`: "",
		`{{.Machine.Runnable}} {{.Machine.Available}} {{.Machine.Key}}`: "true true id",
	} {
		if got, err := render(r, text); err != nil || got != want {
			t.Errorf("%s gives %q, %v; want %q", text, got, err, want)
		}
	}
	_, err := render(r, `{{.Task.TargetOS}}`)
	fixtures.WantError(t, err, "at .Task.TargetOS: only a running workflow has that")
}

func TestAServerWithNoNameIsKnownByItsAddress(t *testing.T) {
	if got, err := render(request(), `{{.ProvisionerHostURL}}`); got != "http://10.1.0.1:8091" {
		t.Errorf("got %q, %v", got, err)
	}
}
