package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/tandemgw/tandem/internal/admin"
	"github.com/tandemgw/tandem/internal/bridge"
)

// upgradeTimeout is ample for a new plugin to fail, and the old to start again.
const upgradeTimeout = 90 * time.Second

func upgradeCommand() *cobra.Command {
	var sum string
	cmd := &cobra.Command{
		Use:   "upgrade [BINARY]",
		Short: "Replace the running plugin with a new binary, under live calls",
		Long: "Replace the running plugin with a new binary, by default this one. Answered calls go on.\n" +
			"If the new one does not start, the old one runs again. The SIP server is not replaced.",
		Example: "  tandem upgrade -c /etc/tandem/tandem.toml\n  tandem upgrade ./tandem-new --sha256 9f86d081...",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			path, err := os.Executable()
			if len(args) > 0 {
				path, err = filepath.Abs(args[0])
			}
			if err == nil && sum == "" {
				var content []byte
				content, err = os.ReadFile(path)
				sum = fmt.Sprintf("%x", sha256.Sum256(content))
			}
			if err != nil {
				return err
			}
			client, err := findTandem(cmd)
			if err != nil {
				return err
			}
			status, err := upgrade(cmd.Context(), client, path, sum)
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "the plugin is now %s, with %s up\n", path, counted(status.Calls, "call"))
			}
			return err
		},
	}
	cmd.Flags().StringP("config", "c", "tandem.toml", "the settings `file` of the running tandem")
	cmd.Flags().StringVar(&sum, "sha256", "", "the `checksum` that the binary must have; by default, the one that it has now")
	return cmd
}

// upgrade asks until some plugin, the old or the new, knows the outcome.
func upgrade(ctx context.Context, client *admin.Client, path, sum string) (status bridge.Status, err error) {
	asked, err := admin.Ask[bridge.Upgrade](ctx, client, http.MethodPost, "/upgrade?"+url.Values{"path": {path}, "sha256": {sum}}.Encode())
	if err != nil {
		return status, err
	}
	for deadline := time.Now().Add(upgradeTimeout); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		status, _ = admin.Ask[bridge.Status](ctx, client, http.MethodGet, "/status")
		switch u := status.Upgrade; {
		case u.ID != asked.ID || !u.Done:
		case u.Refusal != "":
			return status, fmt.Errorf("not upgraded, and the old plugin runs: %s", u.Refusal)
		default:
			return status, nil
		}
	}
	return status, errors.New("no word of the upgrade has come; see the host's log")
}
