package capture

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"compress/gzip"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"
)

// maxZstdWindow is the default limit of the zstd command.
const maxZstdWindow = 128 << 20

// decompress returns r itself if it is not compressed.
func decompress(r *bufio.Reader) (*bufio.Reader, error) {
	const longestMagic = 6
	magic, err := r.Peek(longestMagic)
	var plain io.Reader
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		plain, err = gzip.NewReader(r)
	case bytes.HasPrefix(magic, []byte("BZh")):
		plain = bzip2.NewReader(r)
	case bytes.HasPrefix(magic, []byte("\xfd7zXZ\x00")):
		plain, err = newXZReader(r)
	case bytes.HasPrefix(magic, []byte("\x28\xb5\x2f\xfd")):
		// With a concurrency of one it starts no goroutine, and so needs no Close.
		plain, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
	default:
		return r, nil
	}
	return bufio.NewReader(plain), unexpected(err)
}
