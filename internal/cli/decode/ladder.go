package decode

import (
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	// ladderWidth is the number of columns between the two vertical lines.
	ladderWidth = 62
	// margin is the format of the frame number and the time.
	margin = "%7s %9s  "
)

// A rung is one step of a ladder.
type rung struct {
	frame  int
	offset time.Duration
	figure figure
}

func (r rung) note(text string) {
	if a, ok := r.figure.(*arrow); ok {
		a.notes = append(a.notes, text)
	}
}

// A figure is an arrow or a fold.
type figure interface {
	lines() []string
	// mirror swaps left and right.
	mirror()
}

// An arrow is a packet that differs from the sender's earlier ones.
type arrow struct {
	from     side
	headline string
	details  []string // what changed
	notes    []string // what follows from it
}

func (a *arrow) mirror() { a.from = a.from.other() }

func (a *arrow) lines() []string {
	const room = ladderWidth - len("-  ->")
	headline := wrap(a.headline, room)
	shaft := strings.Repeat("-", 1+room-utf8.RuneCountInString(headline[0]))
	lines := []string{"|- " + headline[0] + " " + shaft + ">|"}
	if a.from == right {
		lines[0] = "|<" + shaft + " " + headline[0] + " -|"
	}
	for _, detail := range append(headline[1:], a.details...) {
		for _, line := range wrap(detail, ladderWidth-4) {
			lines = append(lines, between("|", "  "+line+"  ", a.from))
		}
	}
	for _, note := range a.notes {
		for _, line := range wrap(note, ladderWidth-2) {
			lines = append(lines, between("*", " "+line, left))
		}
	}
	return lines
}

// A fold is a run of packets that repeat earlier ones.
type fold struct {
	packets     [2]int // from each side
	first, last time.Time
}

func (f *fold) mirror() { f.packets[left], f.packets[right] = f.packets[right], f.packets[left] }

func (f *fold) lines() []string {
	text := fmt.Sprintf("unchanged: %d > and %d <", f.packets[left], f.packets[right])
	if f.last.After(f.first) {
		text += fmt.Sprint(" in ", rounded(f.last.Sub(f.first)))
	}
	return []string{between(":", strings.Repeat(" ", max(ladderWidth-len(text), 0)/2)+text, left)}
}

func between(rail, text string, align side) string {
	if align == right {
		return fmt.Sprintf("%s%*s%s", rail, ladderWidth, text, rail)
	}
	return fmt.Sprintf("%s%-*s%s", rail, ladderWidth, text, rail)
}

// wrap breaks at a space, else after a comma, else anywhere.
func wrap(text string, width int) (lines []string) {
	for text != "" {
		runes := []rune(text)
		if len(runes) <= width {
			return append(lines, text)
		}
		line := string(runes[:width])
		if i := strings.LastIndex(line, " "); i > len(line)/2 {
			line = line[:i]
		} else if i := strings.LastIndex(line, ","); i > len(line)/2 {
			line = line[:i+1]
		}
		lines, text = append(lines, line), strings.TrimLeft(text[len(line):], " ")
	}
	return lines
}

func drawLadder(w io.Writer, s *session, continued bool, footer []string) {
	title := fmt.Sprint("Session ", s.number)
	if continued {
		title += ", continued"
	}
	title += ": " + listOf(s.protocols, func(p protocol) value { return text(p) }).String()
	if s.fec != "" {
		title += " on " + text(s.fec).String()
	}
	fmt.Fprintf(w, "%s\nBegan %s\n", title, instant(s.began))
	near, far := endpoint{s, left}.name(), endpoint{s, right}.name()
	fmt.Fprintf(w, margin+"%s %*s\n", "FRAME", "TIME", near, max(ladderWidth+1-len(near), 0), far)
	for _, r := range s.rungs {
		frame, offset := fmt.Sprint(r.frame), fmt.Sprintf("%.3f", r.offset.Seconds())
		for _, line := range r.figure.lines() {
			fmt.Fprintf(w, margin+"%s\n", frame, offset, line)
			frame, offset = "", ""
		}
	}
	fmt.Fprintf(w, "%s\n\n", strings.Join(footer, "\n"))
}
