package secret

import (
	"encoding/base64"
	"slices"
	"strings"
	"testing"
)

func valuesOf(secrets []Secret) (values []string) {
	for _, s := range secrets {
		if s.Opaque {
			s.Value = "all"
		}
		values = append(values, s.Value)
	}
	return values
}

const sampleHash = "$6$salt$FKPCOUhbufC0BbGdppMO/LqKXrhcxGuv9EXCKA4"

func TestSecretsAreFoundInCloudInitsFiles(t *testing.T) {
	key := strings.TrimSpace(sampleKey)
	encodedKey := base64.StdEncoding.EncodeToString([]byte(sampleKey))
	for document, want := range map[string][]string{
		"":                          nil,
		"instance-id: one":          nil,
		"password: two words # old": {"two words"},
		"# password: old\na: b":     {"old"},

		"users:\n- {name: u, plain_text_passwd: 1234, lock_passwd: false, sudo: 'ALL=(ALL) NOPASSWD:ALL'}": {"1234"},
		"users:\n- passwd: " + sampleHash + "\n  ssh_authorized_keys: [ssh-ed25519 AAAA]":                  {sampleHash},
		"chpasswd:\n  expire: false\n  list: |\n    root:a:b\n    u:RANDOM\n":                              {"a:b"},
		"chpasswd: {list: ['root:one'], users: [{name: u, password: 'it''s', type: text}]}":                {"one", "it's"},

		"a: &p shared\npassword: *p": {"shared"},

		"ssh_keys:\n  ed25519_private: |\n    " + strings.ReplaceAll(sampleKey, "\n", "\n    "): {key},
		"write_files: [{content: " + encodedKey + "}, {content: aGVsbG8gdGhlcmUsIHdvcmxk}]":     {encodedKey},
		"runcmd: ['echo root:toor | chpasswd', 'curl https://u:in-url@host/']":                  {"toor", "in-url"},
		"#!/bin/sh\nAPI_TOKEN='a b' PASSWORD=$1 run --password=plain":                           {"a b", "plain"},

		`password: "\x68unter2"`: {"hunter2", "all"},
		"{{ not yaml":            {"all"},

		"Content-Type: multipart/mixed; boundary=b": {"all"},
	} {
		if got := valuesOf(InDocument("d", document)); !slices.Equal(got, want) {
			t.Errorf("%q has the secrets %q, want %q", document, got, want)
		}
	}
}

func TestACredentialIsASecretUnlessItIsASetting(t *testing.T) {
	for _, c := range []struct {
		name, value string
		want        []string
	}{
		{"passwd.plaintext-password.root", "a", []string{"a"}},
		{"app.database", "long enough\n", []string{"long enough"}},
		{"app.token", "abc", []string{"abc"}},
		{"network.wireguard.private.wg0", "c2VjcmV0", []string{"c2VjcmV0"}},
		{"app.mode", "on", nil},
		{"ssh.authorized_keys.root", "ssh-ed25519 AAAA", nil},
		{"tmpfiles.extra", "f /etc/x - - - - token=abc", []string{"abc"}},
	} {
		if got := valuesOf(InCredential("c", c.name, c.value)); !slices.Equal(got, c.want) {
			t.Errorf("%s has the secrets %q, want %q", c.name, got, c.want)
		}
	}
}

func FuzzInDocument(f *testing.F) {
	f.Add("a: &a [b, {password: c}]\nchpasswd: {list: *a}\nrun: echo u:p | chpasswd")
	f.Fuzz(func(t *testing.T, document string) {
		secrets := InDocument("d", document)
		values := map[string]string{}
		for _, s := range secrets {
			values[s.Name] = s.Value
		}
		withheld := NewWithholder(secrets).Withhold(document)
		if got := NewRestorer(values).Restore(withheld); got != document && !strings.Contains(document, "{{secret") {
			t.Errorf("%q comes back as %q", document, got)
		}
	})
}
