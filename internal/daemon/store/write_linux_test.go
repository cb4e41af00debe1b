package store

import (
	"errors"
	"maps"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/internal/test/namespace"
)

func TestPrepareFailsOnAReadOnlyFileSystem(t *testing.T) {
	namespace.Run(t, func() {
		dir := filled(t)
		namespace.Need(t, "bind mounts", unix.Mount(dir, dir, "", unix.MS_BIND, ""))
		t.Cleanup(func() { check(t, unix.Unmount(dir, 0)) })
		s, _, err := Open(dir)
		check(t, err)
		defer s.Close()
		check(t, unix.MountSetattr(unix.AT_FDCWD, dir, 0, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}))

		before := contents(t, dir)
		for what, data := range map[string][]byte{"removal": nil, "write": []byte(`{}`)} {
			if _, err := s.Prepare(Path, awkwardName, data); !errors.Is(err, ErrWrite) || !errors.Is(err, unix.EROFS) {
				t.Errorf("%s: %v", what, err)
			}
		}
		if err := s.Set(Path, "never stored", nil); err != nil {
			t.Errorf("removing a record that is not there: %v", err)
		}
		if !maps.Equal(before, contents(t, dir)) {
			t.Error("the store has changed")
		}
	})
}

func TestPrepareOfARemovalFailsInAReadOnlyFolder(t *testing.T) {
	dir := filled(t)
	s, _, err := Open(dir)
	check(t, err)
	defer s.Close()
	check(t, unix.Chmod(dir, 0o500))
	t.Cleanup(func() { check(t, unix.Chmod(dir, 0o700)) })

	// Root ignores modes, so a thread without capabilities asks. It ends with its goroutine.
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &new([2]unix.CapUserData)[0])
		if err == nil {
			_, err = s.Prepare(Path, awkwardName, nil)
		}
		result <- err
	}()
	if err := <-result; !errors.Is(err, ErrWrite) || !errors.Is(err, unix.EACCES) {
		t.Error(err)
	}
}

func TestPreparedRemovalChangesNothingUntilCommit(t *testing.T) {
	s, _, err := Open(filled(t))
	check(t, err)
	defer s.Close()
	removal, err := s.Prepare(Path, awkwardName, nil)
	check(t, err)
	if !s.Has(Path, awkwardName) {
		t.Error("Prepare removed the record")
	}
	check(t, removal.Commit())
	if s.Has(Path, awkwardName) {
		t.Error("Commit left the record")
	}
}
