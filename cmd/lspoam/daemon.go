package main

import (
	"cmp"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon"
	"github.com/lspoam/lspoam/internal/logging"
)

func daemonCommand() *cobra.Command {
	return nodeCommand(&cobra.Command{
		Use: "daemon -c FILE", Short: "Run a node in the foreground",
		Long: "Run a node in the foreground. SIGTERM tells every peer AdminDown, and exits 0.",
	}, func(*config.Config) error { return nil })
}

func reflectorCommand() *cobra.Command {
	return nodeCommand(&cobra.Command{
		Use: "reflector -c FILE", Short: "Run only the S-BFD reflectors of a config",
		Long: "Run only the S-BFD reflectors of a config, in the foreground.\nIt starts no session, and answers no LSP Ping.",
	}, (*config.Config).KeepOnlyReflectors)
}

// nodeCommand makes c run a node, with a config that adapt may change.
func nodeCommand(c *cobra.Command, adapt func(*config.Config) error) *cobra.Command {
	file := configFlag(c)
	c.Args = cobra.NoArgs
	c.RunE = func(c *cobra.Command, _ []string) error {
		conf, err := loadConfig(*file)
		if err != nil {
			return err
		}
		if err := adapt(conf); err != nil {
			return usageError{fmt.Errorf("%s: %w", *file, err)}
		}
		conf.ControlSocket = cmp.Or(c.Flag("socket").Value.String(), conf.ControlSocket)
		log, flush := logging.New(c.ErrOrStderr(), conf.LogLevel)
		defer flush()

		signal.Ignore(syscall.SIGPIPE) // the end of whatever reads the log is no reason to stop
		hangUps := make(chan os.Signal, 1)
		signal.Notify(hangUps, syscall.SIGHUP)
		defer func() { signal.Stop(hangUps); close(hangUps) }()
		go func() {
			for range hangUps {
				log.Warn("SIGHUP changes nothing, as this version cannot reload; restart the daemon to apply a new config")
			}
		}()

		d, err := daemon.Open(c.Context(), conf, log)
		if err != nil {
			return err
		}
		return d.Run(c.Context())
	}
	return c
}
