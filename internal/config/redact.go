package config

import (
	"errors"
	"fmt"
	"path/filepath"

	"go.yaml.in/yaml/v3"
)

// removed stands in place of a secret.
const removed = "REMOVED"

// WithoutSecrets returns a config file as YAML, with no comments, secrets, cookies or arguments of
// hooks. The file must be valid, since under a misspelt key a secret could not be told from
// other text. No error quotes the file.
func WithoutSecrets(file string) ([]byte, error) {
	if isDescriptor(file) {
		return nil, fmt.Errorf("the config came from %s, which cannot be read again", file)
	}
	data, err := readAtMost(file, openRegular, maxBytes+1)
	if err != nil {
		return nil, fmt.Errorf("cannot read the config %s: %w", file, err)
	}
	s := &fileDecoder{format: formatOf(file)}
	if _, err := parse(data, s.format, &document{dir: filepath.Dir(file)}); errors.Join(err, s.read(data)) != nil {
		return nil, fmt.Errorf("the config has errors, so its secrets cannot be told from the rest; see `lspoam check -c %s`", file)
	}
	return yaml.Marshal(redact("", s.settings))
}

// redact returns a copy of the decoded value of a key.
func redact(key string, v any) any {
	switch key {
	case "secret", "secret_hex", "secret_file", "cookie":
		return removed
	}
	switch v := v.(type) {
	case map[string]any:
		fields := make(map[string]any, len(v))
		for name, field := range v {
			fields[name] = redact(name, field)
		}
		return fields
	case []any:
		items := make([]any, len(v))
		for i, item := range v {
			if items[i] = redact("", item); key == "command" && i > 0 {
				items[i] = removed
			}
		}
		return items
	case string: // without the quotes that a number would get
		return &yaml.Node{Kind: yaml.ScalarNode, Value: v}
	default:
		return v
	}
}
