package bridge_test

import (
	"io/fs"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/test/rig"
)

func TestOnlyAnEmergencyCallWaitsOverThreeMinutesForItsAnswer(t *testing.T) {
	for number, left := range map[string]int{outside: 0, "911": 1} {
		run(t, func(r *rig.Rig) {
			r.Pickup(1, number)
			d := r.Proxy.Called("INVITE")
			d.Respond(180, "")
			rig.Pass(3*time.Minute - time.Second)
			callsUp(r, 1)
			rig.Pass(2 * time.Second)
			callsUp(r, left)
			d.Respond(487, "")
		})
	}
}

func TestAnUnknownMTAOutsideAllowIsNotRemembered(t *testing.T) {
	run(t, func(r *rig.Rig) {
		r.NewMTA(netip.MustParseAddrPort("127.0.2.1:2427"), "outside.example.net").Restart()
		r.NewMTA(netip.MustParseAddrPort("127.0.1.1:2427"), "inside.example.net").Restart()
		rig.Pass(time.Second)
		if all := r.Bridge().Strangers(); len(all) != 1 || all[0].Domain != "inside.example.net" {
			r.Errorf("strangers: %+v", all)
		}
	})
}

func TestAllOfTheStateFolderIsPrivate(t *testing.T) {
	run(t, func(r *rig.Rig) {
		d := r.Answered()
		done(r, filepath.WalkDir(filepath.Join(r.Dir(), "state"), func(path string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			}
			if info, err := entry.Info(); err == nil && info.Mode().Perm()&0o077 != 0 { // a file of changes may just have gone
				r.Errorf("%s has the mode %v", path, info.Mode())
			}
			return nil
		}))
		d.Bye()
	})
}
