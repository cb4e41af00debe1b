package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/cli/decode"
)

func decodeCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "decode FILE",
		Short: "Explain the OAM packets in a capture",
		Long: "Explain the OAM packets in a pcap or pcapng file, as a ladder for each session.\n" +
			"FILE may be compressed with gzip, zstd, xz or bzip2, and - is standard input.",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 || args[0] == "" {
				return errors.New("decode takes one argument: a capture file, or - for standard input")
			}
			return nil
		},
	}
	verbose := c.Flags().BoolP("verbose", "v", false, "print every field of every packet")
	asJSON := c.Flags().Bool("json", false, "print every packet as one line of JSON")
	passwords := c.Flags().Bool("passwords", false, "with -v or --json, print the passwords of simple authentication")
	c.MarkFlagsMutuallyExclusive("verbose", "json")
	c.RunE = func(c *cobra.Command, args []string) error {
		options := decode.Options{Passwords: *passwords}
		switch {
		case *verbose:
			options.Format = decode.Fields
		case *asJSON:
			options.Format = decode.JSON
		case *passwords:
			return usageError{errors.New("a ladder shows no passwords; add -v or --json")}
		}
		return decodeFile(c, args[0], options)
	}
	return c
}

func decodeFile(c *cobra.Command, name string, options decode.Options) error {
	in := c.InOrStdin()
	if name == "-" {
		name = "standard input"
	} else {
		file, err := os.Open(name)
		if err != nil {
			return fmt.Errorf("cannot read the capture: %w", err)
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	options.Warn = func(err error) { fmt.Fprintf(c.ErrOrStderr(), "lspoam: warning: %s: %v\n", name, err) }
	if err := decode.Run(c.OutOrStdout(), interruptible(c.Context(), in), options); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// interruptible returns a reader that fails once ctx is done, even while it waits on an idle pipe.
func interruptible(ctx context.Context, in io.Reader) io.Reader {
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	return r
}
