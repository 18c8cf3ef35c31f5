package contract

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPassOpensOnlyWithItsKeyAtItsNodeAndInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key, pass := []byte("the cluster's"), &Pass{From: "a", To: "b", UnixSeconds: time.Now().Unix(), Setup: &Setup{To: "911"}}
		sealed := pass.Seal(key)
		if time.Sleep(passLife); OpenPass(sealed, key, "b").GetSetup().GetTo() != "911" {
			t.Fatal("a good pass does not open")
		}
		if OpenPass(sealed, []byte("another's"), "b") != nil || OpenPass(sealed, key, "c") != nil || OpenPass(pass.Seal(nil), nil, "b") != nil {
			t.Error("it opens with another key, at another node, or with no key")
		}
		for i := range len(sealed) - 1 { // the last character has bits to spare
			spoilt := []byte(sealed)
			if spoilt[i] ^= 1; OpenPass(string(spoilt), key, "b") != nil || OpenPass(sealed[:i], key, "b") != nil {
				t.Errorf("it opens when changed or cut at %d", i)
			}
		}
		if time.Sleep(time.Second); OpenPass(sealed, key, "b") != nil {
			t.Error("it opens when it is old")
		}
	})
}

func TestLongestPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := []byte("the cluster's")
		for n := 6100; n < 6150; n++ { // sealed, they are on both sides of the limit
			sealed := (&Pass{From: strings.Repeat("a", n), To: "b", UnixSeconds: time.Now().Unix()}).Seal(key)
			if opens := OpenPass(sealed, key, "b") != nil; opens != (len(sealed) <= 8<<10) {
				t.Errorf("one of %d bytes opens: %v", len(sealed), opens)
			}
		}
	})
}
