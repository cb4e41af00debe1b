// Package bundle writes an archive of all that support needs to know of a node, and no secret.
package bundle

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// folder holds all the files of an archive.
const folder = "lspoam-bundle/"

// A part is one file of the archive. What it wrote before an error is kept.
type part struct {
	name  string
	write func(context.Context, io.Writer) error
}

// Write writes the bundle of the daemon at socket, and returns a line for each part that could not
// be had. An empty configFile means the daemon's. The file appears whole, or not at all.
func Write(ctx context.Context, file, socket, configFile string) (missing []string, err error) {
	if info, err := os.Lstat(file); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("cannot write %s: it is not a regular file", file)
	}
	f, err := os.CreateTemp(filepath.Dir(file), ".lspoam-bundle") // with mode 0600
	if err == nil {
		d := newDaemon(socket, configFile)
		missing, err = archive(ctx, f, append(d.parts(), kernelParts(d)...))
		if err = errors.Join(err, f.Close()); err == nil {
			err = os.Rename(f.Name(), file)
		}
		if err == nil {
			return missing, nil
		}
		_ = os.Remove(f.Name())
	}
	if inPath, ok := errors.AsType[*fs.PathError](err); ok {
		err = inPath.Err
	}
	return nil, fmt.Errorf("cannot write %s: %w", file, err)
}

func archive(ctx context.Context, w io.Writer, parts []part) (missing []string, _ error) {
	compressor := gzip.NewWriter(w)
	files := tar.NewWriter(compressor)
	add := func(name string, content []byte) error {
		err := files.WriteHeader(&tar.Header{Name: folder + name, Mode: 0o600, Size: int64(len(content)), ModTime: time.Now().Truncate(time.Second)})
		if err == nil {
			_, err = files.Write(content)
		}
		return err
	}
	var causes []string
	names := make(map[string][]string) // by cause
	for _, p := range parts {
		var content bytes.Buffer
		failure := p.write(ctx, &content)
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if failure != nil {
			cause := "missing: " + explain(failure)
			if content.Len() > 0 {
				cause = "incomplete: " + explain(failure)
			}
			if names[cause] = append(names[cause], p.name); len(names[cause]) == 1 {
				causes = append(causes, cause)
			}
		}
		if failure == nil || content.Len() > 0 {
			if err := add(p.name, content.Bytes()); err != nil {
				return nil, err
			}
		}
	}
	for _, cause := range causes {
		missing = append(missing, strings.Join(names[cause], ", ")+": "+cause)
	}
	if len(missing) > 0 {
		if err := add("missing.txt", []byte(strings.Join(missing, "\n")+"\n")); err != nil {
			return nil, err
		}
	}
	return missing, errors.Join(files.Close(), compressor.Close())
}
