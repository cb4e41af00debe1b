package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon/metrics"
	"github.com/lspoam/lspoam/internal/daemon/node"
	"github.com/lspoam/lspoam/internal/daemon/persist"
	"github.com/lspoam/lspoam/internal/daemon/restart"
	"github.com/lspoam/lspoam/internal/daemon/store"
	"github.com/lspoam/lspoam/internal/source/kernel"
)

// A Successor is where the next process will have its store and its control socket. Other
// versions read its JSON.
type Successor struct {
	StateDir string `json:"state_dir"`
	Socket   string `json:"control_socket"`
}

// Obstacles lists why this process could not run c on this machine, once old has ended. It changes
// nothing. If old is nil, no restart is under way, and the daemon on c's control socket stands in.
func Obstacles(ctx context.Context, c *config.Config, old *restart.Predecessor) []error {
	restarts := old != nil
	owner, socketErr := socketOwner(ctx, c.ControlSocket)
	switch {
	case !restarts && owner != nil:
		old = new(restart.Describe(int(owner.Pid)))
	case !restarts:
		old = &restart.Predecessor{Hidden: errors.Is(socketErr, fs.ErrPermission)}
	case owner != nil && int(owner.Pid) != old.PID:
		socketErr = errors.New("another daemon is listening there; stop it, or set another control_socket")
	}
	var all []error
	for i, h := range c.Hooks {
		_, err := exec.LookPath(h.Command[0])
		all = append(all, about(fmt.Sprintf("hooks[%d].command", i), err))
	}
	if c.StateDir != "" {
		all = append(all, storeObstacle(c, old, restarts))
	}
	all = append(all,
		node.Trial{Freed: old.FreesUDP, LoadPrograms: restarts}.Run(c),
		about("metrics", metricsObstacle(ctx, c, old)),
		about("control_socket "+c.ControlSocket, cmp.Or(socketErr, socketInTheWay(c), canCreateIn(filepath.Dir(c.ControlSocket)))),
	)
	return slices.DeleteFunc(all, func(err error) bool { return err == nil })
}

func about(subject string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", subject, err)
}

// storeObstacle reads the store that the process would start with. The old daemon itself shows
// that it can move that to another state_dir.
func storeObstacle(c *config.Config, old *restart.Predecessor, restarts bool) error {
	if restarts && old.StateDir == "" && !old.MayHaveOpen(c.StateDir) {
		return fmt.Errorf("state_dir: the running daemon has no store in %s, and its version cannot move one; change state_dir after the upgrade", c.StateDir)
	}
	if err := canCreateIn(c.StateDir); err != nil {
		return about("state_dir", err)
	}
	records, err := store.Inspect(cmp.Or(old.StateDir, c.StateDir))
	for _, r := range records {
		if err == nil && r.Kind == store.Kernel && c.Kernel != nil {
			_, err = store.Decode[kernel.Memory](r)
		}
	}
	return cmp.Or(err, persist.CheckRecords(records))
}

func metricsObstacle(ctx context.Context, c *config.Config, old *restart.Predecessor) error {
	if !c.Metrics.IsValid() {
		return nil
	}
	l, err := metrics.Listen(ctx, c.Metrics)
	switch {
	case err == nil:
		return l.Close()
	case errors.Is(err, syscall.EADDRINUSE) && old.FreesTCP(c.Metrics):
		return nil
	default:
		return err
	}
}

// socketInTheWay finds a clash that is not on the disk yet.
func socketInTheWay(c *config.Config) error {
	socket, _ := filepath.Abs(c.ControlSocket) // these fail only if the working folder is gone
	dir, _ := filepath.Abs(c.StateDir)
	if c.StateDir != "" && strings.HasPrefix(dir+"/", socket+"/") {
		return errors.New("state_dir needs a folder of that name; set another control_socket")
	}
	return nil
}

// socketOwner returns the process that listens on a control socket, or nil if none does.
func socketOwner(ctx context.Context, socket string) (owner *unix.Ucred, _ error) {
	info, err := os.Lstat(socket)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case info.Mode().Type() != fs.ModeSocket:
		return nil, errors.New("it exists and is not a socket; remove it, or set another control_socket")
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return nil, err
	}
	var refusal error
	err = raw.Control(func(fd uintptr) { owner, refusal = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	return owner, cmp.Or(err, refusal)
}

// canCreateIn says why this process could not make dir, and files in it.
func canCreateIn(dir string) error {
	_, err := os.Lstat(dir)
	if errors.Is(err, fs.ErrNotExist) && filepath.Dir(dir) != dir {
		return canCreateIn(filepath.Dir(dir))
	}
	// The slash makes it an error if dir is not a folder.
	return about("cannot write to "+dir, unix.Faccessat(unix.AT_FDCWD, dir+"/", unix.W_OK|unix.X_OK, unix.AT_EACCESS))
}
