package journal

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/lspoam/lspoam/internal/daemon/store"
)

const (
	// Folder is the journal's place in the state_dir.
	Folder = store.JournalFolder
	// fileCount is how many files share the journal's size. The oldest goes as a whole.
	fileCount   = 8
	filePattern = "events-%08d.jsonl"
	// aliveFile has the last time at which the daemon was seen to run.
	aliveFile = "alive"
	// tailSize holds the longest line but a checkpoint.
	tailSize = 64 << 10
)

// fileNumbers lists the files of a journal, the oldest first.
func fileNumbers(dir string) (numbers []int, _ error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		var n int
		if _, err := fmt.Sscanf(e.Name(), "events-%d.jsonl", &n); err == nil && e.Name() == fmt.Sprintf(filePattern, n) && e.Type().IsRegular() {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func fileName(dir string, number int) string {
	return filepath.Join(dir, fmt.Sprintf(filePattern, number))
}

// files appends whole lines to the newest file of a journal.
type files struct {
	dir      string
	newest   *os.File // nil until it is opened, and after an error
	number   int
	size     int64
	unsynced bool
	prunedTo int64 // the limit at the last prune
}

// open goes on with the newest file. It cuts off a torn last line, and returns the last whole one.
func (f *files) open() (last []byte, _ error) {
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return nil, err
	}
	numbers, err := fileNumbers(f.dir)
	if err != nil {
		return nil, err
	}
	f.number = slices.Max(append(numbers, f.number, 1))
	file, err := os.OpenFile(fileName(f.dir, f.number), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	f.size, last, err = endOfLines(file)
	if err == nil {
		err = file.Truncate(f.size)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	f.newest = file
	return last, nil
}

// endOfLines returns where a file's last whole line ends, and at most tailSize of that line.
func endOfLines(file *os.File) (end int64, last []byte, err error) {
	end, err = file.Seek(0, io.SeekEnd)
	for ; err == nil && end > 0; end = max(end-tailSize, 0) {
		tail := make([]byte, min(end, tailSize))
		_, err = file.ReadAt(tail, end-int64(len(tail)))
		if i := bytes.LastIndexByte(tail, '\n'); i >= 0 {
			return end - int64(len(tail)-1-i), tail[bytes.LastIndexByte(tail[:i], '\n')+1 : i], err
		}
	}
	return 0, nil, err
}

// write appends lines, in a new file if the newest has had its share of limit. It reports whether it began one.
func (f *files) write(lines []byte, limit int64) (rotated bool, err error) {
	rotated = f.size > 0 && f.size+int64(len(lines)) > limit/fileCount
	if rotated {
		f.close()
		f.number++
		if _, err := f.open(); err != nil {
			return false, err
		}
		f.prune(limit)
	}
	if _, err := f.newest.Write(lines); err != nil {
		_ = f.newest.Truncate(f.size) // or else the next open does
		f.close()
		return rotated, err
	}
	f.size, f.unsynced = f.size+int64(len(lines)), true
	return rotated, nil
}

// prune removes the oldest files, until the newest has room to fill its share.
func (f *files) prune(limit int64) {
	f.prunedTo = limit
	numbers, _ := fileNumbers(f.dir)
	total := max(limit/fileCount, f.size)
	for _, n := range slices.Backward(numbers) {
		if info, err := os.Stat(fileName(f.dir, n)); err == nil && n != f.number {
			total += info.Size()
			if total > limit {
				_ = os.Remove(fileName(f.dir, n)) // the next rotation tries again
			}
		}
	}
}

// pruneIfShrunk follows a reload.
func (f *files) pruneIfShrunk(limit int64) {
	if limit < f.prunedTo {
		f.prune(limit)
	}
}

// checkRoom fails unless the newest file could take a batch.
func (f *files) checkRoom() error {
	_, err := f.newest.Write(bytes.Repeat([]byte{' '}, batchBytes))
	if err = cmp.Or(err, f.newest.Truncate(f.size)); err != nil {
		f.close()
	}
	return err
}

// sync returns once all lines would outlast a loss of power. It fails if the file has been deleted.
func (f *files) sync() (err error) {
	if f.unsynced {
		f.unsynced, err = false, f.newest.Sync()
	}
	_, missing := os.Stat(f.newest.Name())
	if err = cmp.Or(err, missing); err != nil {
		f.close()
	}
	return err
}

func (f *files) close() {
	if f.newest != nil {
		_, _ = f.newest.Sync(), f.newest.Close()
		f.newest, f.unsynced = nil, false
	}
}

// noteAlive overwrites the file in place, which works on a full disk too.
func (f *files) noteAlive(now time.Time) {
	const fixedLength = "2006-01-02T15:04:05.000Z\n"
	if file, err := os.OpenFile(filepath.Join(f.dir, aliveFile), os.O_WRONLY|os.O_CREATE, 0o600); err == nil {
		_, _ = file.WriteString(now.UTC().Format(fixedLength))
		_ = file.Close()
	}
}

// lastAlive returns zero if that is not known.
func (f *files) lastAlive() time.Time {
	text, _ := os.ReadFile(filepath.Join(f.dir, aliveFile))
	t, _ := time.Parse(time.RFC3339, string(bytes.TrimSpace(text)))
	return t
}
