package top

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"
	"time"

	"golang.org/x/term"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/api/lspoam/v1/lspoamv1connect"
	"github.com/lspoam/lspoam/internal/cli/client"
	"github.com/lspoam/lspoam/internal/cli/render"
)

const (
	defaultHeight = 24
	// enterScreen switches to the alternate screen, hides the cursor and stops line wrapping.
	// leaveScreen undoes that.
	enterScreen, leaveScreen   = "\x1b[?1049h\x1b[?25l\x1b[?7l", "\x1b[?7h\x1b[?25h\x1b[?1049l"
	home, clearLine, clearRest = "\x1b[H", "\x1b[2K", "\x1b[J"
)

// Run shows the sessions that a query picks, and the protection groups, until the user quits.
// Without a terminal it prints one screen.
func Run(ctx context.Context, daemon client.Client, protect lspoamv1connect.ProtectServiceClient, query *api.ListSessionsRequest, in *os.File, out io.Writer) error {
	v := &view{query: query, protect: protect}
	lines, err := v.draw(ctx, daemon, defaultHeight, false)
	if err != nil {
		return err
	}
	screen, isFile := out.(*os.File)
	if !isFile || !term.IsTerminal(int(screen.Fd())) || !term.IsTerminal(int(in.Fd())) {
		_, err = fmt.Fprintln(out, strings.Join(lines, "\n"))
		return err
	}
	before, err := term.MakeRaw(int(in.Fd()))
	if err != nil {
		return err
	}
	defer func() { _ = term.Restore(int(in.Fd()), before) }()
	fmt.Fprint(screen, enterScreen)
	defer fmt.Fprint(screen, leaveScreen)

	resized := make(chan os.Signal, 1)
	signal.Notify(resized, syscall.SIGWINCH)
	defer signal.Stop(resized)
	for keys := readKeys(in); ; {
		v.show(ctx, daemon, screen)
		select {
		case <-ctx.Done():
			return nil
		case <-resized:
		case <-time.After(time.Second):
		case pressed, open := <-keys:
			if !open {
				return nil
			}
			for _, key := range pressed {
				keepRunning := v.press(key)
				if !keepRunning {
					return nil
				}
			}
		}
	}
}

// show redraws the screen. If the daemon does not answer, it shows the error and top keeps running,
// since the daemon may be restarting.
func (v *view) show(ctx context.Context, daemon client.Client, screen *os.File) {
	_, height, _ := term.GetSize(int(screen.Fd()))
	height = cmp.Or(height, defaultHeight)
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	lines, err := v.draw(ctx, daemon, height, render.Colours(screen))
	if err != nil {
		lines = []string{err.Error()}
	}
	fmt.Fprintf(screen, "%s%s%s\r\n%s\x1b[%dH%s", home, clearLine, strings.Join(lines, "\r\n"+clearLine), clearRest, height, Keys)
}

var oneKey = regexp.MustCompile(`\x1b\[[0-9;]*[A-Za-z~]|(?s).`)

// readKeys delivers the keys of each read together, so that a held key does not queue up redraws.
func readKeys(in io.Reader) <-chan []string {
	keys := make(chan []string)
	go func() {
		defer close(keys)
		for buffer := make([]byte, 4096); ; {
			n, err := in.Read(buffer)
			if err != nil {
				return
			}
			keys <- oneKey.FindAllString(string(buffer[:n]), -1)
		}
	}()
	return keys
}
