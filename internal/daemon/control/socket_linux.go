package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// socketMode admits the owner and the group.
const socketMode = 0o660

// Listen opens the control socket, in place of one that a dead daemon left.
func Listen(ctx context.Context, path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, cannotCreate(path, err)
	}
	// Two daemons that start together could each take the other's socket for a dead one's.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		defer func() { _ = dir.Close() }()
		for tries := 100; tries > 0 && errors.Is(syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK); tries-- {
			time.Sleep(time.Millisecond) // not for long, since a store in that folder keeps it locked
		}
	}
	if info, err := os.Lstat(path); err == nil {
		if err := removeStale(ctx, path, info); err != nil {
			return nil, err
		}
	}
	// The mode is set before the name exists, so that no stranger gets in first.
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { _ = syscall.Fchmod(int(fd), socketMode) })
	}}
	listener, err := config.Listen(ctx, "unix", path)
	if err != nil {
		return nil, cannotCreate(path, err)
	}
	if err := os.Chmod(path, socketMode); err != nil { // the umask may have taken the group's bits
		_ = listener.Close()
		return nil, cannotCreate(path, err)
	}
	return listener, nil
}

func removeStale(ctx context.Context, path string, info fs.FileInfo) error {
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket; remove it, or set another control_socket", path)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err == nil {
		_ = conn.Close()
		return fmt.Errorf("another daemon is listening on %s; stop it, or set another control_socket", path)
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		err = os.Remove(path)
	}
	if err != nil {
		return cannotCreate(path, err)
	}
	return nil
}

func cannotCreate(path string, err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno
	}
	return fmt.Errorf("cannot create the control socket %s: %w; set control_socket to a place that this user can write to", path, err)
}
