package decode

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A value is the content of a field. String gives it on one line.
type value interface {
	fmt.Stringer
	appendJSON(b []byte) []byte
}

type (
	text     string
	number   uint32
	counter  uint64 // a string in JSON, whose readers round large numbers
	flag     bool
	duration time.Duration // microseconds in JSON, where its name ends in _us
	list     []value
	group    []field
	row      []field // a group that is short enough for one line
)

type field struct {
	name  string
	value value
}

func named(s fmt.Stringer) text { return text(s.String()) }
func opaque(b []byte) text      { return text(hex.EncodeToString(b)) }
func instant(t time.Time) text  { return text(t.UTC().Format("2006-01-02T15:04:05.000000Z")) }

func listOf[T any](items []T, convert func(T) value) list {
	l := make(list, len(items))
	for i, item := range items {
		l[i] = convert(item)
	}
	return l
}

// setBits lists the names of the bits that are set, which are given from the lowest.
func setBits[T ~uint8 | ~uint16](bits T, names ...string) list {
	var set list
	for i := 0; bits>>i != 0; i++ {
		switch {
		case bits>>i&1 == 0:
		case i < len(names):
			set = append(set, text(names[i]))
		default:
			set = append(set, text(fmt.Sprintf("%#x", 1<<i)))
		}
	}
	return set
}

func (g *group) add(name string, v value) { *g = append(*g, field{name, v}) }

// addList adds a list unless it is empty.
func (g *group) addList(name string, l list) {
	if len(l) > 0 {
		g.add(name, l)
	}
}

// String escapes all but printable ASCII, so that a packet cannot send control codes to a terminal.
func (t text) String() string {
	quoted := strconv.QuoteToASCII(string(t))
	return quoted[1 : len(quoted)-1]
}

func (n number) String() string   { return strconv.FormatUint(uint64(n), 10) }
func (c counter) String() string  { return strconv.FormatUint(uint64(c), 10) }
func (f flag) String() string     { return strconv.FormatBool(bool(f)) }
func (d duration) String() string { return time.Duration(d).String() }
func (l list) String() string     { return joined(l) }
func (g group) String() string    { return joined(g) }
func (r row) String() string      { return joined(r) }

func (f field) String() string {
	if _, isList := f.value.(list); isList || hasFields(f.value) {
		return f.label() + " (" + f.value.String() + ")"
	}
	return f.label() + " " + f.value.String()
}

func (f field) label() string { return strings.ReplaceAll(f.name, "_", " ") }

func joined[T fmt.Stringer](items []T) string {
	if len(items) == 0 {
		return "none"
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = item.String()
	}
	return strings.Join(texts, ", ")
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// rounded rounds a measured time for display.
func rounded(d time.Duration) time.Duration {
	if d.Abs() >= 100*time.Millisecond {
		return d.Round(time.Millisecond)
	}
	return d.Round(time.Microsecond)
}
