package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func withoutSecrets(t *testing.T, name, text string) (string, error) {
	t.Helper()
	file := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := WithoutSecrets(file)
	return string(out), err
}

func TestEachFormatLosesItsSecretsAndKeepsTheRest(t *testing.T) {
	const want = `hooks:
    - command:
        - /bin/true
        - REMOVED
keys:
    - id: 1
      secret: REMOVED
      type: simple
    - id: 2
      secret_hex: REMOVED
      type: simple
node:
    address: 192.0.2.1
`
	for name, text := range map[string]string{
		"a.yaml": "node: {address: 192.0.2.1} # was hunter1\nhooks: [{command: [/bin/true, &s hunter2]}]\nkeys: [&k {id: 1, type: simple, Secret: *s}, {id: 2, <<: {type: simple, secret_hex: c0ffee}}]",
		"a.toml": "node.address = '192.0.2.1' # was hunter1\nhooks = [{command = ['/bin/true', 'hunter2']}]\n[[keys]]\nid = 1\ntype = 'simple'\nSECRET = '''hunter2'''\n[[keys]]\nid = 2\ntype = 'simple'\nsecret_hex = 'c0ffee'",
		"a.json": `{"node": {"address": "192.0.2.1"}, "hooks": [{"command": ["/bin/true", "hunter2"]}], "keys": [{"id": 1, "type": "simple", "\u0073ecret": 1234}, {"id": 2, "type": "simple", "secret_hex": "c0ffee"}]}`,
	} {
		if got, err := withoutSecrets(t, name, text); got != want || err != nil {
			t.Errorf("%s: %v\n%s", name, err, got)
		}
	}
}

func TestAConfigWithErrorsIsNeitherShownNorQuoted(t *testing.T) {
	for _, key := range []string{"secrte: hunter2", "secret hunter2", "secret: *hunter2", "secret: [hunter2"} {
		got, err := withoutSecrets(t, "a.yaml", "node: {address: 192.0.2.1}\nkeys: [{id: 1, type: simple, "+key+"}]")
		if got != "" || err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v\n%s", key, err, got)
		}
	}
}
