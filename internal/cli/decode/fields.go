package decode

import (
	"fmt"
	"io"
)

func (r *record) fields() (g group) {
	if r.damage != nil {
		g.add("damage", text(r.damage.Error()))
	}
	g.add("route", r.route.fields())
	if message := r.message.fields(); len(message) > 0 {
		g.add("message", message)
	}
	return g
}

func (r *record) headline() string { return r.summary().headline }

// A fieldPrinter writes every field of each record, as an indented tree.
type fieldPrinter struct{ w io.Writer }

func (p fieldPrinter) print(r *record) {
	fmt.Fprintf(p.w, "Frame %d  %s  %s > %s  %s\n", r.frame, instant(r.time), r.route.from().or("?"), r.route.to().or("?"), r.headline())
	p.tree(r.fields(), "  ", "  ")
	fmt.Fprintln(p.w)
}

func (p fieldPrinter) finish(t totals) { fmt.Fprintln(p.w, t) }

// tree starts the first line with lead, and the others with indent.
func (p fieldPrinter) tree(g group, lead, indent string) {
	for _, f := range g {
		fmt.Fprintf(p.w, "%s%s:", lead, f.label())
		lead = indent
		if inner, ok := f.value.(group); ok {
			fmt.Fprintln(p.w)
			p.tree(inner, indent+"  ", indent+"  ")
		} else if items, ok := f.value.(list); ok && len(items) > 0 && hasFields(items[0]) {
			fmt.Fprintln(p.w)
			p.items(items, indent+"  ")
		} else {
			fmt.Fprintln(p.w, "", f.value)
		}
	}
}

func (p fieldPrinter) items(l list, indent string) {
	for _, item := range l {
		if g, ok := item.(group); ok {
			p.tree(g, indent+"- ", indent+"  ")
		} else {
			fmt.Fprintf(p.w, "%s- %s\n", indent, item)
		}
	}
}

func hasFields(v value) bool {
	switch v.(type) {
	case group, row:
		return true
	default:
		return false
	}
}
