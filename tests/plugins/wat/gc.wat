;; Allocates over 300 MiB of arrays, and keeps one in a hundred on a list. Succeeds if the list is
;; whole at the end. Under a memory limit, that takes collections.
(component
  (core module $main
    (type $numbers (array (mut i32)))
    (type $node (struct (field $numbers (ref $numbers)) (field $next (ref null $node))))

    (func (export "run") (result i32)
      (local $round i32)
      (local $fresh (ref null $node))
      (local $kept (ref null $node))

      (loop $allocate
        (local.set $round (i32.add (local.get $round) (i32.const 1)))
        (local.set $fresh
          (struct.new $node
            (array.new $numbers (local.get $round) (i32.const 4096))
            (local.get $kept)))
        (if (i32.eqz (i32.rem_u (local.get $round) (i32.const 100)))
          (then (local.set $kept (local.get $fresh))))
        (br_if $allocate (i32.lt_u (local.get $round) (i32.const 20000))))

      ;; Each array holds the number of the round that made it.
      (loop $read
        (if (i32.ne
              (array.get $numbers (struct.get $node $numbers (local.get $kept)) (i32.const 4095))
              (local.get $round))
          (then (return (i32.const 1))))
        (local.set $round (i32.sub (local.get $round) (i32.const 100)))
        (local.set $kept (struct.get $node $next (local.get $kept)))
        (br_if $read (i32.eqz (ref.is_null (local.get $kept)))))
      (i32.ne (local.get $round) (i32.const 0))))

  (core instance $main (instantiate $main))
  (func $run (result (result)) (canon lift (core func $main "run")))
  (instance $command (export "run" (func $run)))
  (export "wasi:cli/run@0.2.0" (instance $command)))
