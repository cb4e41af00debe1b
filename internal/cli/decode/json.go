package decode

import (
	"io"
	"strconv"
	"time"
)

// A jsonPrinter writes each record as one line.
type jsonPrinter struct{ w io.Writer }

func (p jsonPrinter) print(r *record) {
	g := group{
		{"frame", number(r.frame)}, {"time", instant(r.time)}, {"protocol", text(r.message.protocol())},
		{"from", text(r.route.from())}, {"to", text(r.route.to())}, {"summary", text(r.headline())},
	}
	_, _ = p.w.Write(append(append(g, r.fields()...).appendJSON(nil), '\n'))
}

func (jsonPrinter) finish(totals) {}

// A text's String is printable ASCII, which Go and JSON quote alike.
func (t text) appendJSON(b []byte) []byte    { return strconv.AppendQuote(b, t.String()) }
func (c counter) appendJSON(b []byte) []byte { return strconv.AppendQuote(b, c.String()) }
func (n number) appendJSON(b []byte) []byte  { return append(b, n.String()...) }
func (f flag) appendJSON(b []byte) []byte    { return append(b, f.String()...) }
func (r row) appendJSON(b []byte) []byte     { return group(r).appendJSON(b) }

func (d duration) appendJSON(b []byte) []byte {
	return strconv.AppendFloat(b, float64(d)/float64(time.Microsecond), 'f', -1, 64)
}

func (l list) appendJSON(b []byte) []byte {
	b = append(b, '[')
	for i, v := range l {
		if i > 0 {
			b = append(b, ',')
		}
		b = v.appendJSON(b)
	}
	return append(b, ']')
}

func (g group) appendJSON(b []byte) []byte {
	b = append(b, '{')
	for i, f := range g {
		if i > 0 {
			b = append(b, ',')
		}
		b = append(append(b, '"'), f.name...)
		if _, ok := f.value.(duration); ok {
			b = append(b, "_us"...)
		}
		b = f.value.appendJSON(append(b, `":`...))
	}
	return append(b, '}')
}
