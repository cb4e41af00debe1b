package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/viper"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/lspoam/lspoam/internal/path"
)

// A Problem is one error, and the key at which it is.
type Problem struct{ Key, Text string }

// Problems is every error in a config.
type Problems []Problem

// Error gives one problem a line.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.Key + ": " + p.Text
	}
	return strings.Join(lines, "\n")
}

// Load reads a config file. It is YAML unless its name ends in .toml or .json.
// An error in the content is of type Problems.
func Load(file string) (*Config, error) { return new(Config).LoadNext(file) }

// LoadNext is Load for a config that is to take the place of c.
func (c *Config) LoadNext(file string) (*Config, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read the config %s: %w", file, withoutPath(err))
	}
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(file), "."))
	if format != "toml" && format != "json" {
		format = "yaml"
	}
	return parse(data, format, &document{dir: filepath.Dir(file), keys: c.Keys})
}

// ParseYAML reads a config from memory.
func ParseYAML(text string) (*Config, error) { return new(Config).ParseNext(text) }

// ParseNext is ParseYAML for a config that is to take the place of c.
func (c *Config) ParseNext(text string) (*Config, error) {
	return parse([]byte(text), "yaml", &document{dir: ".", keys: c.Keys})
}

func parse(data []byte, format string, d *document) (*Config, error) {
	var whole wholeTree
	v := viper.NewWithOptions(viper.WithDecoderRegistry(&whole))
	v.SetConfigType(format)
	if err := v.ReadConfig(transform.NewReader(bytes.NewReader(data), unicode.BOMOverride(encoding.Nop.NewDecoder()))); err != nil {
		return nil, Problems{{"syntax", describeSyntax(err, data)}}
	}
	c := read(value{doc: d, raw: whole.settings, set: true})
	if len(d.problems) > 0 {
		return nil, d.problems
	}
	return c, nil
}

// A wholeTree lets viper decode as usual, and keeps the map that it decodes into.
// viper's own views leave out a key that holds nothing, even a misspelt one.
type wholeTree struct {
	decoder  viper.Decoder
	settings map[string]any
}

func (w *wholeTree) Decoder(format string) (_ viper.Decoder, err error) {
	w.decoder, err = viper.NewCodecRegistry().Decoder(format)
	return w, err
}

func (w *wholeTree) Decode(b []byte, into map[string]any) error {
	w.settings = into
	return w.decoder.Decode(b, into)
}

// describeSyntax adds the line where the parser's own message lacks it.
func describeSyntax(err error, data []byte) string {
	text := strings.Join(strings.Fields(strings.TrimPrefix(err.Error(), "While parsing config: ")), " ")
	var inJSON *json.SyntaxError
	var inTOML interface{ Position() (row, column int) }
	switch {
	case errors.As(err, &inJSON):
		return fmt.Sprintf("line %d: %s", 1+bytes.Count(data[:min(int(inJSON.Offset), len(data))], []byte("\n")), text)
	case errors.As(err, &inTOML):
		row, _ := inTOML.Position()
		return fmt.Sprintf("line %d: %s", row, text)
	default:
		return text
	}
}

// ParsePath reads one more path for a node that runs with c. object is JSON with
// the keys of an entry of paths.
func (c *Config) ParsePath(object []byte) (*path.Path, error) {
	var settings map[string]any
	if err := json.Unmarshal(object, &settings); err != nil {
		return nil, err
	}
	d := &document{}
	p := c.readPath(value{doc: d, raw: settings, set: true})
	if len(d.problems) > 0 {
		return nil, d.problems
	}
	return p, nil
}

// CheckSource says why a caller of the API cannot set paths under that name, if so.
func (c *Config) CheckSource(name string) error {
	v := value{doc: &document{}, key: "source", raw: name, set: true}
	if v.name() == LDPSource && c.LDP != nil {
		v.fail("%q is the daemon's own, since its config follows FRR; use another name", name)
	}
	if len(v.doc.problems) > 0 {
		return v.doc.problems
	}
	return nil
}

func withoutPath(err error) error {
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		return inPath.Err
	}
	return err
}
