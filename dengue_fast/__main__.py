from dengue_fast._cli import main

main(prog_name="dengue-fast")
