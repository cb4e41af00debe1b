package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
)

const manualEnd = `.SH FILES
.TP
/etc/lspoam/lspoam.yaml
The config of the systemd unit.
.TP
/usr/share/doc/lspoam/configs/reference.yaml
Every config key, with its default.
.TP
/usr/share/doc/lspoam/docs/operating.md
Reloading, restarting, upgrading and monitoring.
.SH EXIT STATUS
0 for success, 1 if the operation or the path failed, and 2 for wrong usage or config.
`

// manualCommand prints the manual page that the packages install. The page is made from the
// commands' help, so it is never out of date.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use: "manual", Short: "Print the manual page, in roff", Args: cobra.NoArgs, Hidden: true,
		RunE: func(c *cobra.Command, _ []string) error {
			out, root := c.OutOrStdout(), c.Root()
			fmt.Fprintf(out, ".TH LSPOAM 8\n.SH NAME\nlspoam \\- %s\n.SH SYNOPSIS\n.B lspoam\n.I command\n[flags]\n.SH OPTIONS\n", roff(root.Short))
			manualFlags(out, root)
			fmt.Fprintln(out, ".SH COMMANDS")
			manualCommands(out, root)
			_, err := io.WriteString(out, manualEnd)
			return err
		},
	}
}

func manualCommands(w io.Writer, parent *cobra.Command) {
	for _, c := range parent.Commands() {
		if !c.IsAvailableCommand() {
			continue
		}
		fmt.Fprintf(w, ".SS %s\n%s\n", roff(parent.CommandPath()+" "+c.Use), roff(cmp.Or(c.Long, c.Short+".")))
		manualFlags(w, c)
		if c.Name() != "completion" {
			manualCommands(w, c)
		}
	}
}

func manualFlags(w io.Writer, c *cobra.Command) {
	for line := range strings.Lines(c.LocalFlags().FlagUsages()) {
		if flag, use, ok := strings.Cut(strings.TrimSpace(line), "   "); ok && !strings.Contains(flag, "--help") {
			fmt.Fprintf(w, ".TP\n.B %s\n%s\n", roff(flag), roff(strings.TrimSpace(use)))
		}
	}
}

func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "\n", "\n"+`\&`).Replace(strings.TrimSpace(text))
}
