"""Plain tables and MAF, and what only several samples together can show."""

import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from skhamming.io import read_mutations
from tests.io.calls import at, table, vcf

pytestmark = pytest.mark.filterwarnings("error")

MAF = (
    "Chromosome Start_Position Reference_Allele Tumor_Seq_Allele1 Tumor_Seq_Allele2 "
    "Tumor_Sample_Barcode t_ref_count t_alt_count"
)
PYCLONE = "mutation_id sample_id ref_counts alt_counts"


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("chr pos ref_reads var_reads vaf\n1 100 30 10 25.0", "1:100"),
        ("1 100 30 10 25.0", "1:100"),
        ("chr pos ref alt\n1 100 30 10", "1:100"),
        ("#CHROM POS ID REF ALT alt_count DP\n1 100 . C T 10 40", "1:100:C:T"),
        ("chr start end WT.count mut.count\n1 100 100 30 10", "1:100"),
        ("chr pos ref alt NV DP\n7 1 1e2 C TRUE 10 40", "1:100:C:T"),
        ("chr pos ref_count alt_count n_ref_count n_alt_count\n1 100 30 10 9 0", "1:100"),
        ("chr pos n_depth n_alt_count t_depth t_alt_count\n1 100 9 0 40 10", "1:100"),
        ("mutation_id var_reads total_reads\nm 10 40", "m"),
        (
            "chrom position ref var normal_reads1 normal_reads2 tumor_reads1 tumor_reads2\n"
            "1 100 C T 50 0 30 10",
            "1:100:C:T",
        ),
    ],
)
def test_plain_tables(write, text, name):
    reads = read_mutations(write("biopsy.txt", table(text)))
    expected = {name: {("alt", "biopsy"): 10, ("depth", "biopsy"): 40}}
    assert reads[["alt", "depth"]].to_dict("index") == expected


@pytest.mark.parametrize(
    ("header", "samples"),
    [
        ("R_1.ref_reads R_1.var_reads R_2.ref_reads R_2.var_reads", ["R_1", "R_2"]),
        ("ref_A alt_A ref_B alt_B", ["A", "B"]),
        ("tumor_ref_depth tumor_alt_depth met_ref_depth met_alt_depth", ["tumor", "met"]),
    ],
)
def test_columns_for_each_sample(write, header, samples):
    text = table(f"chr pos ref alt {header}\n1 5 C T 30 10 20 5\n1 6 G A 9 1 NA NA")
    reads = read_mutations(write("a.tsv", text))
    assert list(reads["alt"]) == samples
    assert_array_equal(reads[["alt", "depth"]], [[10, 5, 40, 25], [1, nan, 10, nan]])


@pytest.mark.parametrize("row", ["7,1,10,0,5", "TP53 R175H 1 10 1"])
def test_stray_separator_is_no_row_name(write, row):
    header = ("," if "," in row else " ").join(["mutation_id", "alt_counts", "depth", "purity"])
    with pytest.raises(ValueError, match=r"line 2: .* Put quotes"):
        read_mutations(write("a.csv", f"{header}\n{row}\n"))


def test_fractions_are_not_counts(write):
    with pytest.raises(ValueError, match="alt_counts"):
        read_mutations(write("a.tsv", table("chr pos ref alt depth vaf\n1 5 C T 40 0.25")))


def test_mutect_table_is_filtered_by_its_judgement(write):
    text = "contig position tumor_name t_ref_count t_alt_count judgement\n"
    path = write("a.txt", table(text + "1 5 S 30 10 KEEP\n1 6 S 30 1 REJECT"))
    with pytest.warns(UserWarning, match=r"'1:6' \(REJECT"):
        assert read_mutations(path)["alt"].to_dict() == {"S": {"1:5": 10}}


def test_maf_status_genes_and_second_allele(write):
    text = f"""{MAF} Hugo_Symbol Mutation_Status
        7 1 C T NA S 60 20 TP53 Somatic
        7 2 C T .  S 60 20 Unknown
        7 3 C C -  S 60 20 KRAS Unknown
        7 4 C C T  S 40 40 BRCA1 Germline
        7 5 C T T  S 4  70 BRCA2 LOH"""
    with pytest.warns(UserWarning, match="2 mutation.* not somatic"):
        reads = read_mutations(write("a.maf", table(text)))
    assert list(reads.index) == ["7:1:C:T", "7:2:C:T", "7:3:C:-"]
    assert reads.attrs["genes"] == {"7:1:C:T": "TP53", "7:3:C:-": "KRAS"}


def test_one_locus_does_not_set_the_purity_of_a_pairtree_table(write):
    text = "id var_reads total_reads var_read_prob\ns0 5,5 10,10 0.5,0.5\ns1 3,5 10,10 0.3,0.5"
    assert_allclose(read_mutations(write("a.ssm", table(text)))["purity"], [[1, 1], [0.6, 1]])


def test_a_row_that_reads_as_a_comment_is_not_lost_in_silence(write):
    text = table(f"{PYCLONE}\nm1 S 9 9\n#a1 S 9 9\nm3 S 9 9")
    with pytest.warns(UserWarning, match="such as '#a1', as comments"):
        assert list(read_mutations(write("a.tsv", text)).index) == ["m1", "m3"]


def test_subclonal_columns(write):
    header = f"{PYCLONE} major_cn minor_cn subclonal_major_cn subclonal_minor_cn subclonal_fraction"
    clonal = f"{header}\n#1 S 9 9 2 1 NA NA NA"
    assert read_mutations(write("a.tsv", table(clonal))).shape == (1, 6)
    reads = read_mutations(write("a.tsv", table(f"{clonal}\n#2 S 9 9 1 1 1 0 0.4")))
    assert_array_equal(reads.iloc[:, 6:], [[2, 1, 0], [1, 0, 0.4]])
    for cells, message in ("1 0 40", "fraction: 0.7"), ("NA 0 0.4", "line 3: 'subclonal_major"):
        with pytest.raises(ValueError, match=message):
            read_mutations(write("a.tsv", table(f"{clonal}\n#2 S 9 9 1 1 {cells}")))


def test_encoding_is_named(write):
    path = write("a.tsv", table(f"{PYCLONE}\nm Łódź 9 9").encode("cp1250"))
    assert list(read_mutations(path, encoding="cp1250")["alt"]) == ["Łódź"]


def test_names_that_differ_only_in_case(write):
    for rows, names in (
        ("a S 9 9\nb s 9 9\na R 9 9\nb R 9 9", "'S' and 's'"),
        (
            "kras S 9 9\nKRAS R 9 9",
            "'kras' and 'KRAS'",
        ),
    ):
        with pytest.raises(ValueError, match=f"{names} differ only in case"):
            read_mutations(write("a.tsv", table(f"{PYCLONE}\n{rows}")))
    distinct = write("a.tsv", table(f"{PYCLONE}\na S 9 9\na s 9 9\nb S 9 9\nc s 9 9"))
    assert list(read_mutations(distinct)["alt"]) == ["S", "s"]


def cohort(patients, n_own, n_hotspots):
    """Return a MAF in which samples share mutations if their patient is the same."""
    lines = [
        f"1 {position} C C T S{sample} 60 20"
        for sample, patient in enumerate(patients)
        for position in [*range(n_hotspots), *range(1000 * patient, 1000 * patient + n_own)]
    ]
    return table("\n".join([MAF, *lines]))


@pytest.mark.parametrize(
    ("patients", "n_own", "n_hotspots"),
    [
        ([1, 2, 3, 4], 15, 1),
        ([1, 2], 3, 1),
        ([1, 2, 3], 20, 3),
        ([1, 1, 2, 2], 9, 1),
        ([1, 2], 400, 5),
    ],
)
def test_cohort_that_shares_hotspots(write, patients, n_own, n_hotspots):
    path = write("a.maf", cohort(patients, n_own, n_hotspots))
    with pytest.raises(ValueError, match=r"hotspots, as in a cohort.*samples="):
        read_mutations(path)
    names = [f"S{sample}" for sample in range(len(patients))]
    with pytest.warns(UserWarning, match="cohort"):
        assert list(read_mutations(path, samples=names, absent="zero")["alt"]) == names


def test_small_trunk_is_no_cohort_unless_the_table_says_so(write):
    assert len(read_mutations(write("a.maf", cohort([1, 2], 90, 10)), absent="zero")) == 190
    path = write("a.tsv", table(f"{PYCLONE} patient_id\nm A 9 9 P1\nm B 9 9 P2"))
    with pytest.raises(ValueError, match="cohort of several patients: 'P1', 'P2'"):
        read_mutations(path)


def test_samples_that_were_called_separately(write):
    early = write("a.vcf", at("1:1", "1:2", "1:3", "1:4", samples="early", reads="30,10"))
    late = write("b.vcf", at("chr1:1", "chr1:2", "chr1:5", samples="late", reads="70,30"))
    with pytest.warns(UserWarning, match="3 of 5 mutations lack a reading.*absent='zero'"):
        assert_array_equal(read_mutations([early, late])["alt"]["late"], [30, 30, nan, nan, 30])
    reads = read_mutations([early, late], absent="zero")
    assert_array_equal(reads["alt"].T, [[10, 10, 10, 10, 0], [30, 30, 0, 0, 30]])
    assert_array_equal(reads["depth"], [[40, 100]] * 5)
    with pytest.raises(ValueError, match="absent must be"):
        read_mutations(early, absent=0)


def test_counts_of_a_filtered_call_are_not_replaced_by_zero(write):
    early = write("a.vcf", at("1:1", "1:2", samples="early"))
    records = "1 1 C T PASS . AD 9,9", "1 2 C T weak . AD 47,3", "1 3 C T weak . AD 47,3"
    with pytest.warns(UserWarning, match="left out 1 mutation.*'1:3:C:T'"):
        reads = read_mutations([early, write("b.vcf", vcf("late", *records))], absent="zero")
    assert_array_equal(reads["alt"], [[10, 9], [10, 3]])
