// Package version names the running program.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// String returns the program's version, and what it was built with and for.
func String() string {
	version := "(unknown)"
	if info, ok := debug.ReadBuildInfo(); ok {
		version = info.Main.Version // the go command takes it from git
	}
	return fmt.Sprintf("lspoam %s, %s %s/%s", version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
