package render

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"
)

// Colours reports whether w is a terminal, and the environment allows colour.
func Colours(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
}

var stateColours = map[string]int{"up": 32, "init": 33, "down": 31, "admin-down": 36, "fail": 31, "alarm": 31}

var colouredColumns = map[string]bool{"STATE": true, "SIGNAL": true, "ALARM": true}

func colourState(state string, colour bool) string {
	if code := stateColours[state]; colour && code != 0 {
		return fmt.Sprintf("\x1b[%dm%s\x1b[0m", code, state)
	}
	return state
}

// Lines aligns the columns of rows. With colour, it colours the columns STATE, SIGNAL and ALARM.
func Lines(rows [][]string, colour bool) []string {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			if i < len(row)-1 {
				widths[i] = max(widths[i], utf8.RuneCountInString(cell))
			}
		}
	}
	lines := make([]string, len(rows))
	for n, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(colourState(cell, colour && i < len(rows[0]) && colouredColumns[rows[0][i]]))
			line.WriteString(strings.Repeat(" ", max(widths[i]-utf8.RuneCountInString(cell)+2, 0)))
		}
		lines[n] = strings.TrimRight(line.String(), " ")
	}
	return lines
}

// Table writes rows with their columns lined up.
func Table(w io.Writer, rows [][]string) {
	if len(rows) > 0 {
		fmt.Fprintln(w, strings.Join(Lines(rows, Colours(w)), "\n"))
	}
}
