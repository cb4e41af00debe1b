package ldp

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"
)

var errRefused = errors.New("it refused")

// A vty is a connection to the socket on which an FRR daemon serves vtysh. A command ends
// with a zero byte, and its output with three of them and a status.
type vty struct {
	daemon string
	conn   net.Conn
	output *bufio.Reader
	// born is when the socket was made, which a daemon does once, as it starts.
	born   time.Time
	detach func() bool
}

// dialVTY returns a connection that fails once ctx ends.
func dialVTY(ctx context.Context, runDir, daemon string) (*vty, error) {
	socket := filepath.Join(runDir, daemon+".vty")
	conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("permission denied on %s; run as a member of the group frrvty", socket)
	} else if err != nil {
		return nil, fmt.Errorf("%s is not running, or ldp.run_dir is not its folder: %w", daemon, err)
	}
	info, err := os.Stat(socket)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	detach := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })
	return &vty{daemon: daemon, conn: conn, output: bufio.NewReader(conn), born: info.ModTime(), detach: detach}, nil
}

func (v *vty) close() {
	v.detach()
	_ = v.conn.Close()
}

// show runs `show WHAT json`, and decodes its output.
func show[T any](v *vty, what string) (decoded T, err error) {
	command := "show " + what + " json"
	output, err := v.run(command)
	if err == nil {
		err = json.Unmarshal(output, &decoded)
	}
	if err != nil {
		return decoded, fmt.Errorf("%s: %s: %w", v.daemon, command, err)
	}
	return decoded, nil
}

func (v *vty) run(command string) (output []byte, err error) {
	var rest [3]byte
	if _, err = io.WriteString(v.conn, command+"\x00"); err == nil {
		output, err = v.output.ReadBytes(0)
	}
	if err == nil {
		_, err = io.ReadFull(v.output, rest[:])
	}
	switch status := rest[2]; {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, errors.New("it did not finish its answer in time")
	case err != nil:
		return nil, fmt.Errorf("its answer was cut off: %w", err)
	case status != 0:
		return nil, fmt.Errorf("%w with status %d: %.200s", errRefused, status, strings.Trim(string(output), "\x00\n"))
	default:
		return output[:len(output)-1], nil
	}
}
