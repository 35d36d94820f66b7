;; Puts arrays of 64 KiB on a list until it is stopped. None of them can be collected.
(component
  (core module $main
    (type $bytes (array (mut i8)))
    (type $node (struct (field (ref $bytes)) (field (ref null $node))))
    (global $kept (mut (ref null $node)) (ref.null $node))

    (func (export "run") (result i32)
      (loop $allocate
        (global.set $kept
          (struct.new $node (array.new_default $bytes (i32.const 65536)) (global.get $kept)))
        (br $allocate))
      (i32.const 1)))

  (core instance $main (instantiate $main))
  (func $run (result (result)) (canon lift (core func $main "run")))
  (instance $command (export "run" (func $run)))
  (export "wasi:cli/run@0.2.0" (instance $command)))
