package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode"

	"github.com/lspoam/lspoam/internal/model/path"
)

// A Problem is one error, and the key at which it is.
type Problem struct {
	Key, Text string
	// Line is zero if it is not known, or if Text gives it.
	Line int
	File string
}

// Problems lists the errors in a config, up to maxProblems.
type Problems []Problem

// Error gives one line for each problem. It escapes control characters from the config.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = printable(p.Key + ": " + p.Text)
		if p.Line > 0 {
			lines[i] = fmt.Sprintf("line %d: %s", p.Line, lines[i])
		}
		if p.File != "" {
			lines[i] = p.File + ": " + lines[i]
		}
	}
	return strings.Join(lines, "\n")
}

func printable(text string) string {
	const longest = 1000
	if len(text) > longest {
		text = text[:longest/2] + " ... " + text[len(text)-longest/2:]
	}
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// Load reads a config file. It is YAML unless its name ends in .toml or .json.
// An error in the content is of type Problems. The file is a regular one, or a descriptor that
// the process was started with, such as /dev/stdin.
func Load(file string) (*Config, error) {
	if isDescriptor(file) {
		return new(Config).load(file, os.Open)
	}
	return new(Config).LoadNext(file)
}

func isDescriptor(file string) bool {
	return file == "/dev/stdin" || strings.HasPrefix(file, "/dev/fd/") || strings.HasPrefix(file, "/proc/self/fd/")
}

// LoadNext is Load for a config that will replace c. Unchanged keys are shared with c.
// It takes only a regular file, since a pipe cannot be read twice.
func (c *Config) LoadNext(file string) (*Config, error) { return c.load(file, openRegular) }

func (c *Config) load(file string, open opener) (*Config, error) {
	data, err := readAtMost(file, open, maxBytes+1)
	if err != nil {
		return nil, fmt.Errorf("cannot read the config %s: %w", file, err)
	}
	next, err := parse(data, formatOf(file), &document{dir: filepath.Dir(file), keys: c.Keys})
	problems, _ := errors.AsType[Problems](err)
	for i := range problems {
		problems[i].File = file
	}
	return next, err
}

func formatOf(file string) format {
	if f := format(strings.ToLower(strings.TrimPrefix(filepath.Ext(file), "."))); f == inTOML || f == inJSON {
		return f
	}
	return inYAML
}

type opener func(file string) (*os.File, error)

// openRegular refuses a FIFO or a device, whose reader could wait for ever.
func openRegular(file string) (*os.File, error) {
	info, err := os.Stat(file)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() && !info.IsDir() { // reading a folder gives an error of its own
		return nil, errors.New("it is a pipe, a socket or a device; use a regular file")
	}
	return os.Open(file)
}

func readAtMost(file string, open opener, n int64) (data []byte, err error) {
	f, err := open(file)
	if err == nil {
		data, err = io.ReadAll(io.LimitReader(f, n))
		_ = f.Close()
	}
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = inPath.Err
	}
	return data, err
}

// ParseYAML reads a config from memory.
func ParseYAML(text string) (*Config, error) { return new(Config).ParseNext(text) }

// ParseNext is ParseYAML for a config that will replace c.
func (c *Config) ParseNext(text string) (*Config, error) {
	return parse([]byte(text), inYAML, &document{dir: ".", keys: c.Keys})
}

func parse(data []byte, f format, d *document) (*Config, error) {
	if len(data) > maxBytes {
		return nil, Problems{{Key: "size", Text: fmt.Sprintf("a config has at most %d MiB", maxBytes>>20)}}
	}
	s := &fileDecoder{format: f}
	if err := s.read(data); err != nil {
		return nil, Problems{{Key: "syntax", Text: strings.Join(strings.Fields(err.Error()), " ")}}
	}
	c := read(value{doc: d, raw: s.settings, set: true})
	if len(d.problems) > 0 {
		s.locate(d.problems)
		return nil, d.problems
	}
	return c, nil
}

// ParsePath reads one more path for a node that runs with c. object is JSON with
// the keys of an entry of paths.
func (c *Config) ParsePath(object []byte) (*path.Path, error) {
	settings, err := (&fileDecoder{text: object}).decodeJSON()
	if err != nil {
		return nil, err
	}
	d := &document{}
	p := c.readPath(value{doc: d, raw: settings, set: true})
	if len(d.problems) > 0 {
		return nil, d.problems
	}
	return p, nil
}

// CheckSource returns an error if a caller of the API may not use that name for its source.
func (c *Config) CheckSource(name string) error {
	v := value{doc: &document{}, key: "source", raw: name, set: true}
	if c.WatchOf(v.name()) != nil {
		v.fail("%q is the daemon's own, since its config has that key; use another name", name)
	}
	if len(v.doc.problems) > 0 {
		return v.doc.problems
	}
	return nil
}
